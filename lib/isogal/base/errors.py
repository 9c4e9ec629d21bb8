"""Errors that the user can mend."""


class InputError(Exception):
    """The input is at fault. The message names the file, the key or line, the cause and the remedy."""


class SetupError(Exception):
    """The machine is at fault: no Java, no jars, a full disk, another run. The message gives the remedy."""
