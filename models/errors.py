"""The errors that reach users. The command line prints their message, without a traceback."""


class InputError(ValueError):
    """Bad input; the message names the cause and the remedy. Exit status 2."""


class CheckFailed(RuntimeError):
    """A check or a tool failed: a mismatch, missed timing, a design that does not fit. Exit status 1."""
