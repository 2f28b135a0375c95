"""Loop shaping and robust stability."""
