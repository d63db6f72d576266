"""Rewords an error message for a caller in Python.

Messages are written once, in terms of the command line: "Ask eval", "--at p=0.5". For a caller in
Python, regular expressions replace those phrases by the matching methods and arguments. The command
line switches this off by running inside `with_flags`.
"""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_in_python = ContextVar("in_python", default=True)

# The value after a flag. A word such as "and" or "is" continues the sentence, and is not a value.
_WORD = r'(?!(?:and|are|is|one|or)\b)[^\s"]*[^\s".,;:]'
# Each phrase and its counterpart in Python. At any place, the first that matches is taken.
_PHRASES = {
    r"as --at NAME=VALUE": "as a keyword argument, or in `at`",
    r"with --at or --over": "in `at` or in `over`",
    r"with --at(?! \S+=)": "among the arguments",
    r'--at "([^"=]+)=([^"]*)"': r'\1="\2"',
    r"--at '([^'=]+)=([^']*)'": r'\1="\2"',
    r"--at ([^\s=]+)=inf\b": r'\1="inf"',
    r"--at ([^\s=]+)=": r"\1=",
    r"(?<=out )--at": "the argument",
    r"--over NAME=LO:HI:POINTS": 'over={"NAME": (LO, HI, POINTS)}',
    r"--over ([^\s=]+)=([^\s:]+):([^\s:]*[^\s:.,])": r'over={"\1": (\2, \3)}',
    r"--along NAME=LO:HI": 'along={"NAME": (LO, HI)}',
    r"--format (\w+)": r"`.\1()`",
    r"--force": "`qrsym.limits(force=True)`",
    r"--max-states": "`qrsym.limits(max_states=...)`",
    r"--timestamps": "timestamps=True",
    r"--column ([0-9]+|NUMBER)": r"column=\1",
    r'--(column|layout|start|success) "([^"]*)"': r'\1="\2"',
    rf"--(column|layout|start|success) ({_WORD})": r'\1="\2"',
    r"Leave out --exact": "Use `value` in place of `exact`",
    r"--(along|at|best|column|exact|layout|out|over|require|start|success)\b": r"`\1`",
    r"([Aa]sk) eval --diff": r"\1 `value(quantity, name)`",
    r"([Aa]sk|with) eval\b": r"\1 `value`",
    r"Only show\b": "Only `formula`",
    r"`qrsym (derive|policy)`": r"`qrsym.\1`",
    r"--minimize": "minimize=True",
    r"--maximize": "minimize=False",
    r'"[^"]*"': r"\g<0>",  # text in quotes is the user's own, and stays as it is
}


@contextmanager
def with_flags() -> Iterator[None]:
    """Inside this block, messages name the command line's flags."""
    before = _in_python.set(False)
    try:
        yield
    finally:
        _in_python.reset(before)


def worded_for_caller(message: str) -> str:
    """The message in Python's terms, or unchanged inside `with_flags`."""

    def counterpart(found: re.Match[str]) -> str:
        own = ((re.compile(x).match(message, found.start()), y) for x, y in _PHRASES.items())
        return next(match.expand(template) for match, template in own if match)

    if not _in_python.get():
        return message
    # A phrase must not begin inside a word or a path.
    return re.sub(rf"(?<![\w/\\-])(?:{'|'.join(_PHRASES)})", counterpart, message)
