"""The package's exceptions and its warning."""

import warnings


class InputError(ValueError):
    """A setting or file cannot be used. The message names it."""


class ComputationError(RuntimeError):
    """A computation could not be completed."""


class AccuracyWarning(UserWarning):
    """A number is less reliable than was asked for: truncation, a relaxed tolerance or an unconverged solver."""


def warn(message: str) -> None:
    warnings.warn(message, AccuracyWarning, stacklevel=3)
