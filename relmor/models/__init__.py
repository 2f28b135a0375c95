"""The system type, file formats and the benchmarks."""
