"""The mathematics of the paper, and nothing else. docs/paper.md leads from equation to code."""
