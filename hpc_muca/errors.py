"""Internal. Failures that reach the user as one message and an exit status, not a traceback."""

from __future__ import annotations

from collections.abc import Callable

Note = Callable[[str], None]  # tells the user of something that is no failure


class Failure(Exception):
    """Something the user can remedy. Under MPI it must be raised on every rank alike."""

    status = 1


class InputError(Failure):
    """A configuration, argument or file that cannot be used."""

    status = 2


class TooEarly(InputError):
    """A run has not yet made the samples that a result needs."""


class StalledError(Failure):
    """A Markov chain that has stopped getting anywhere."""

    status = 3


class SolverError(Failure):
    """A solution for the quarks that has not reached its accuracy, and so is never used."""

    status = 3
