"""What the package raises and warns."""


class InputError(ValueError):
    """The data, a file or an option cannot be used. The message says why, and what to do."""


class FitWarning(UserWarning):
    """A fit ended, but its result needs care."""


class ConvergenceWarning(FitWarning):
    """The chains have not converged, so the bands cannot be trusted yet."""


class PriorWarning(FitWarning):
    """A grade's PD rests mostly on the prior."""
