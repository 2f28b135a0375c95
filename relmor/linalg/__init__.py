"""Matrix computations: arrays in, arrays out."""
