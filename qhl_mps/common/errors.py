"""The package's exceptions and its warning."""

import difflib
import inspect
import logging
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import Context, ContextVar, copy_context
from typing import Any, NamedTuple


class _UsersLine(NamedTuple):
    file: str
    number: int
    module_globals: dict[str, Any]


_is_quiet = ContextVar("is_quiet", default=False)
_handed_over_at: ContextVar[_UsersLine | None] = ContextVar("handed_over_at", default=None)


class InputError(ValueError):
    """A setting or file cannot be used. The message names it.

    Examples:
        >>> qhl.Fixed(-0.1)
        Traceback (most recent call last):
        qhl_mps.common.errors.InputError: protocol.tau: input should be greater than 0, not -0.1
    """


class ComputationError(RuntimeError):
    """A computation could not be completed. The message says why, and what was saved before stays whole.

    Examples:
        >>> try:
        ...     trajectory = qhl.evolve(qhl.ising(4), qhl.pattern("0"), qhl.Fixed(0.1), steps=1)
        ... except qhl.ComputationError as error:
        ...     print(error)
    """


class AccuracyWarning(UserWarning):
    """A number is less reliable than was asked for: truncation, a poor fit, or a circuit far from its target.

    Examples:
        >>> import warnings
        >>> with warnings.catch_warnings(action="error", category=qhl.AccuracyWarning):  # to stop at the first
        ...     trajectory = qhl.evolve(qhl.ising(4), qhl.pattern("0"), qhl.Fixed(0.1), steps=1)
    """


def warn(message: str) -> None:
    """As `warnings.warn` does, but always from the user's own line."""
    if not _is_quiet.get():
        file, number, module_globals = _users_line()
        already_shown = module_globals.setdefault("__warningregistry__", {})
        module = module_globals.get("__name__", "<string>")
        warnings.warn_explicit(message, AccuracyWarning, file, number, module, already_shown)


def _users_line() -> _UsersLine:
    """The line that called into the package. Libraries such as jax may lie between two of the package's own calls."""
    if line := _handed_over_at.get():
        return line
    frame = inspect.currentframe()
    caller: Any = frame
    while frame is not None:
        if frame.f_globals.get("__name__", "").partition(".")[0] == "qhl_mps":
            caller = frame.f_back or frame
        frame = frame.f_back
    return _UsersLine(caller.f_code.co_filename, caller.f_lineno, caller.f_globals)


def context_for_another_thread() -> Context:
    """The present one, with the user's line, which is not on that thread's stack."""
    context = copy_context()
    context.run(_handed_over_at.set, _users_line())
    return context


@contextmanager
def quietly() -> Iterator[None]:
    """For work on the side, whose accuracy is reported in another way.

    A filter of the `warnings` module would also silence whatever other threads do in the meantime.
    """
    before = _is_quiet.set(True)
    try:
        yield
    finally:
        _is_quiet.reset(before)


def remark(message: str) -> None:
    """Tell the user of something that was done to their input and is no fault, on standard error or in their log."""
    if not _is_quiet.get():
        logging.getLogger("qhl_mps").warning(message)


def first_cause(error: BaseException) -> BaseException:
    return error if error.__cause__ is None else first_cause(error.__cause__)


def unknown(what: str, name: str, known: Iterable[str]) -> InputError:
    """The error for a name that is not among `known`, with the nearest one suggested."""
    choices = sorted(known)
    nearest = difflib.get_close_matches(name.rpartition(".")[2], choices, n=1)
    hint = f"did you mean '{nearest[0]}'?" if nearest else f"choose from: {', '.join(choices)}"
    return InputError(f"unknown {what} {name!r:.80}; {hint}")
