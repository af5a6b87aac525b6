"""The error raised for anything that the caller can mend."""


class InputError(ValueError):
    """Bad input. The message names the cause and the mend, and the command line exits with 2."""
