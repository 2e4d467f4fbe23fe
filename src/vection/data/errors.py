"""The one error that users are meant to see."""


class VectionError(Exception):
    """Bad input. The message names the cause and the fix."""
