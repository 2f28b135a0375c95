"""A controller closed around a plant: whether the loop is stable, its margins and its steps."""
