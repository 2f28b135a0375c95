"""Tables, figures and claims: what the notebooks call."""
