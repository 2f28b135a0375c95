"""What the iterative methods share: the problem, the starts, a run, and the best of many runs."""
