"""The one error that blames the input rather than the program."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """A file or setting cannot be used. The message names the cause and the cure."""


def nearest(word: str, valid: Iterable[str]) -> str:
    """A hint for a misspelt word."""
    options = {option.lower(): option for option in valid}
    close = difflib.get_close_matches(word.lower(), options, 1, 0.5)
    listed = ", ".join(list(options.values())[:40])
    return f"did you mean {options[close[0]]}?" if close else f"choose from {listed}"
