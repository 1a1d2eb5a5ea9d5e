"""The error that users can mend."""


class InputError(ValueError):
    """The input or the call is wrong. The message names the cause and the way out."""
