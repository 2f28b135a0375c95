"""What the Snakefile calls: the configuration, the plan of a run, its jobs and their checks."""
