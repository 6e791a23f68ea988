"""The failures that reach the user as one message and an exit status, not as a traceback.

Only `Failure` is public, as `hpc_muca.Failure`.
"""

from collections.abc import Callable

Note = Callable[[str], None]  # a function that tells the user something, without failing


class Failure(Exception):
    """A problem that the user can remedy. Its message says what is wrong, and what to do about it.

    Under MPI it must be raised on every rank alike.

    Attributes
    ----------
    status : int
        The exit status of the command line: 2 for unusable input, 3 for a Markov chain that has
        stalled or a solver that has not converged, and otherwise 1.
    """

    status = 1


class InputError(Failure):
    """A configuration, an argument or a file cannot be used."""

    status = 2


class TooEarly(InputError):
    """A run has not yet made the samples that a result needs."""


class StalledError(Failure):
    """A Markov chain has stopped making progress."""

    status = 3


class SolverError(Failure):
    """The solver for the quarks has not reached its accuracy, so its solution is never used."""

    status = 3
