"""The arguments and options that several commands share, and how their text is parsed.

Typer reads an option from the annotation of a command's parameter, so each is a type here.
"""

import logging
import re
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Annotated, Any

import typer

import qrsym
from qrsym.errors import InputError, unknown
from qrsym.work_limits import MAX_STATES


def option(*names: str, **details: Any) -> Any:
    return typer.Option(*names, show_default=False, **details)


ModelName = Annotated[
    str,
    typer.Argument(
        metavar="MODEL", help="A bundled NAME or NAME:OPTION=VALUE,..., or a TOML or CSV file."
    ),
]
Quantity = Annotated[
    str,
    typer.Argument(
        metavar="QUANTITY", help="Such as latency, or arithmetic in quantities. See `qrsym list`."
    ),
]
At = Annotated[
    list[str] | None, option(metavar="NAME=VALUE", help="A parameter's value. Repeat for each.")
]

Quantities = Annotated[
    list[str],
    typer.Argument(metavar="QUANTITY...", help="One or more quantities, or arithmetic in them."),
]
Over = Annotated[
    list[str],
    option(
        metavar="NAME=RANGE",
        help="LO:HI or LO:HI:POINTS, either with :log, or a list such as 1,2,4. Repeat for each.",
    ),
]
Best = Annotated[
    list[str] | None,
    option(metavar="NAME=LO:HI", help="Choose NAME at each point, for the first QUANTITY."),
]
Require = Annotated[
    list[str] | None,
    option(metavar="BOUND", help="A constraint, such as 'fidelity>=0.9'. Repeat for each."),
]
Minimize = Annotated[
    bool, option("--minimize", help="Minimise: the default for times and variances.")
]
Maximize = Annotated[bool, option("--maximize", help="Maximise: the default for the rest.")]
Jobs = Annotated[
    int | None,
    option(min=1, metavar="N", help="The most processes to use; one a core by default."),
]
Scale = Annotated[
    str | None, option(metavar="linear|log", help="By default it is chosen from the values.")
]
AxisLabel = Annotated[str | None, option(metavar="TEXT", help="It may hold $mathematics$.")]
Diff = Annotated[
    list[str] | None, option(metavar="NAME", help="Differentiate with respect to NAME.")
]
Width = Annotated[str, typer.Option(help="The width that LaTeX must fit, in pt, mm, cm or in.")]
Label = Annotated[
    str | None, option(metavar="NAME", help="Give the LaTeX equation a \\label, for \\eqref.")
]


def formatter(format: str, width: str, label: str | None) -> Callable[[object], str]:
    """Check --format and --label, and return a function that writes a formula as they say."""
    if format not in (formats := ("text", "latex", "sympy", "mathematica", "python", "c", "julia")):
        raise unknown("format", format, formats)
    if label is not None and format != "latex":
        raise InputError("--label names a LaTeX equation. Add --format latex.")
    layout = {"width": width, "label": label or ""} if format == "latex" else {}
    return lambda formula: str(getattr(formula, format)(**layout)).rstrip()


def set_explaining(asked: bool) -> None:
    """Send the log of methods to standard error. Lines that differ only in numbers come once."""
    seen: set[str] = set()

    def is_new(record: logging.LogRecord) -> bool:
        without_numbers = re.sub(r"\d[\d.,e+]*", "", record.getMessage())
        new = without_numbers not in seen
        seen.add(without_numbers)
        return new

    handler = logging.StreamHandler()
    handler.addFilter(is_new)
    log = logging.getLogger("qrsym")
    log.setLevel(logging.INFO if asked else logging.NOTSET)
    log.handlers = [handler if asked else logging.lastResort]  # type: ignore[list-item]


Explain = Annotated[
    bool, option("--explain", callback=set_explaining, help="Say which method is used, and why.")
]


@dataclass(frozen=True)
class SharedOptions:
    """The options of every command that takes a MODEL."""

    start: Annotated[str | None, option(metavar="STATE", help="A file's start state.")] = None
    success: Annotated[str | None, option(metavar="STATE", help="A file's success state.")] = None
    layout: Annotated[
        str | None,
        option(
            metavar="WORD,...",
            help="How to read a table: names-both, names-top, names-left, no-names or edges; "
            "transposed; probabilities, counts or rates; weight=COLUMN.",
        ),
    ] = None
    max_states: Annotated[int, typer.Option(min=1, help="Refuse a chain with more states.")] = (
        MAX_STATES
    )
    force: Annotated[bool, option("--force", help="Go on with work that looks too long.")] = False

    def model(self, name: str) -> qrsym.Model:
        return qrsym.model(name, start=self.start, success=self.success, layout=self.layout)

    @contextmanager
    def working(self, what: str) -> Iterator[Callable[[str], None]]:
        """Apply the limits on work and, on a terminal, show a spinner with the time so far.

        It yields a function that changes the spinner's text.
        """
        with qrsym.limits(self.max_states, self.force):
            if not sys.stderr.isatty():
                yield lambda _: None
                return
            from rich.console import Console
            from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

            columns = (
                SpinnerColumn(),
                TextColumn("{task.description}", markup=False),
                TimeElapsedColumn(),
            )
            with Progress(
                *columns, console=Console(stderr=True), transient=True, redirect_stdout=False
            ) as display:
                task = display.add_task(what)
                yield lambda text: display.update(task, description=text, refresh=True)


def assignments(items: list[str] | None, form: str = "--at NAME=VALUE") -> dict[str, str]:
    """Parse items NAME=VALUE into a dict. `form` is how an error message describes them."""
    values: dict[str, str] = {}
    for item in items or ():
        name, _, value = (part.strip() for part in item.partition("="))
        if not name or not value or "=" in value:
            raise InputError(f'"{item}" is not of the form {form}. Repeat the flag for each name.')
        if values.setdefault(name, value) != value:
            raise InputError(f"{name} is given twice, as {values[name]} and as {value}. Keep one.")
    return values


def ranges(items: list[str] | None, flag: str = "--over") -> dict[str, str]:
    """Parse items NAME=RANGE into a dict."""
    return assignments(items, f"{flag} NAME=LO:HI")


def direction(minimize: bool, maximize: bool) -> bool | None:
    """The argument `minimize` that the two flags stand for."""
    if minimize and maximize:
        raise InputError("give --minimize or --maximize, not both.")
    return minimize if minimize or maximize else None
