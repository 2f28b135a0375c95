"""Relative-error H2 model order reduction."""
