"""Internal. Failures that reach the user as one message and an exit status, not a traceback."""


class Failure(Exception):
    """Something the user can remedy. Under MPI it must be raised on every rank alike."""

    status = 1


class InputError(Failure):
    """A configuration, argument or file that cannot be used."""

    status = 2


class StalledError(Failure):
    """A Markov chain that has stopped getting anywhere."""

    status = 3
