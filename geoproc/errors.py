"""The one error that is the user's to mend."""


class InputError(ValueError):
    """A file or setting cannot be used. The message names the cause and the cure."""
