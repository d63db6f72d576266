"""The exceptions that qrsym raises for a request that it cannot meet, and parts of messages.

Every message names the cause and the way out. It is written for the command line, and is reworded
when it is shown to a caller in Python (see text/python_wording.py).
"""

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
    """The request is past a limit on size or work (see work_limits.py)."""


class TooSlowError(TooLargeError):
    """One method would take too long, but another method may still answer."""


class EndlessRuleError(TooLargeError):
    """A step rule is still finding new states at the limit on size, and may never end."""


class NoClosedFormError(InputError):
    """The quantity can be evaluated at a point, but no formula for it is available."""


class NoPairError(InputError):
    """The quality of a delivered pair is asked for, but the protocol never delivers one."""

    def __init__(
        self, message: str = "no pair is delivered here, so it has no Werner parameter or fidelity."
    ) -> None:
        super().__init__(message)


def unknown(
    kind: str, name: object, choices: Iterable[object], place: Place | None = None
) -> InputError:
    """The error for a name that is not among the choices, with a hint at what was meant.

    `kind` is what the name should be, such as "state". `place` says where in a protocol file it
    stands. For a parameter or an option, the place is inferred from `kind`.
    """
    valid = [str(choice) for choice in choices]
    if kind.startswith("option of"):
        place = "option"
    elif kind.startswith(("parameter of", "free parameter")):
        place = "parameter"
    sentences = (f'unknown {kind} "{name}".', hint(str(name), valid, place))
    return InputError(f"{' '.join(filter(None, sentences))} Valid: {listing(valid, 32) or 'none'}.")


def note(message: str) -> None:
    """Warn of something that the user may not have meant. The command line prints it as a note."""
    warnings.warn(worded_for_caller(message), stacklevel=3)


def listing(items: Iterable[object], most: int = 12) -> str:
    """The items joined by commas. After `most` of them it ends as in "and 5 more"."""
    texts = [str(item) for item in items]
    return ", ".join(texts[:most]) + (f" and {len(texts) - most} more" if texts[most:] else "")
