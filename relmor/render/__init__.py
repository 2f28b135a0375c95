"""Tables, figures and pages: how results look, whatever they are about."""
