"""What qrsym raises. Each message names the cause and the way out."""

import warnings
from collections.abc import Iterable

from qrsym.text.console_encoding import for_console
from qrsym.text.name_hints import Place, hint
from qrsym.text.python_wording import worded_for_caller

ASK_VALUE = "Ask eval for a value."


class InputError(ValueError):
    """The request cannot be met as it stands. The command line exits with status 2."""

    def __str__(self) -> str:
        return for_console(worded_for_caller(super().__str__()))


class TooLargeError(InputError):
    """The work is past a limit."""


class TooSlowError(TooLargeError):
    """One method would take too long. Another may not."""


class NoClosedFormError(InputError):
    """The quantity has values, but no formula."""


class NoPairError(InputError):
    """The quality of a pair is asked for where none comes."""

    def __init__(
        self, message: str = "no pair is delivered here, so it has no Werner parameter or fidelity."
    ) -> None:
        super().__init__(message)


def unknown(
    kind: str, name: object, choices: Iterable[object], place: Place | None = None
) -> InputError:
    """The error for a name that is not valid, with a hint at what was meant.

    `place` says where in a file the name stands. For a parameter or an option, `kind` says so.
    """
    valid = [str(choice) for choice in choices]
    if kind.startswith("option of"):
        place = "option"
    elif kind.startswith(("parameter of", "free parameter")):
        place = "parameter"
    sentences = (f'unknown {kind} "{name}".', hint(str(name), valid, place))
    return InputError(f"{' '.join(filter(None, sentences))} Valid: {listing(valid, 24) or 'none'}.")


def note(message: str) -> None:
    """Warn of something that the user may not have meant. The command line prints it as a note."""
    warnings.warn(worded_for_caller(message), stacklevel=3)


def listing(items: Iterable[object], most: int = 12) -> str:
    """Items between commas, cut short after `most`."""
    texts = [str(item) for item in items]
    return ", ".join(texts[:most]) + (f" and {len(texts) - most} more" if texts[most:] else "")
