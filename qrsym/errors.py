"""What qrsym raises. Each message names the cause and the way out."""

import warnings
from collections.abc import Iterable
from difflib import get_close_matches

from qrsym.alphabet import legible
from qrsym.phrasing import phrased

ASK_VALUE = "Ask eval for a value."


class InputError(ValueError):
    """The request cannot be met as it stands. The command line exits with status 2."""

    def __str__(self) -> str:
        return legible(phrased(super().__str__()))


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


def unknown(kind: str, name: object, choices: Iterable[object]) -> InputError:
    """The error for a misspelt name, with the nearest valid one."""
    valid = [str(choice) for choice in choices]
    message = f'unknown {kind} "{name}".'
    folded = {choice.casefold(): choice for choice in valid}
    for nearest in get_close_matches(str(name).casefold(), folded, n=1, cutoff=0.4):
        message += f' Did you mean "{folded[nearest]}"?'
    return InputError(f"{message} Valid: {listing(valid, 24) or 'none'}.")


def note(message: str) -> None:
    """Warn of something that the user may not have meant. The command line prints it as a note."""
    warnings.warn(phrased(message), stacklevel=3)


def listing(items: Iterable[object], most: int = 12) -> str:
    """Items between commas, cut short after `most`."""
    texts = [str(item) for item in items]
    return ", ".join(texts[:most]) + (f" and {len(texts) - most} more" if texts[most:] else "")
