"""Model files. Readers turn a file into named variables; `variables` turns those into a system."""
