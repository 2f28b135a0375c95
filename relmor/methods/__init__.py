"""The reduction methods."""
