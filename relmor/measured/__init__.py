"""Models of what an instrument recorded: a frequency response, or a long impulse response."""
