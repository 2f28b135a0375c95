"""Frequency responses, error norms and optimality conditions."""
