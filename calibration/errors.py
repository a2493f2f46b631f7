"""The error for bad input, kept in the lowest layer so that every package raises the same one."""


class InputError(ValueError):
    """Bad input. The message names the place, the cause and the remedy. Exit status 2."""
