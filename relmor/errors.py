"""What relmor raises and warns."""


class RelmorError(ValueError):
    """A model, file or argument that relmor cannot work with; the message names the cause."""


class ConvergenceWarning(RuntimeWarning):
    """A result that is usable, but did not reach the accuracy that was asked for."""
