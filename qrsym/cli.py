"""The command line: it parses, calls the library and prints. The result alone goes to stdout."""

import io
import os
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer

import qrsym
from qrsym.budget import MAX_STATES
from qrsym.errors import InputError, unknown

app = typer.Typer(
    help="Exact closed forms for quantum repeater protocols.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


def _option(*names: str, **details: Any) -> Any:
    return typer.Option(*names, show_default=False, **details)


Name = Annotated[
    str, typer.Argument(metavar="MODEL", help="NAME, NAME:OPTION=VALUE,... or a TOML or CSV file.")
]
Quantity = Annotated[str, typer.Argument(metavar="QUANTITY", help="See `qrsym list`.")]
At = Annotated[
    list[str] | None, _option(metavar="NAME=VALUE", help="A parameter's value. Repeat it.")
]
Start = Annotated[str | None, _option(metavar="STATE", help="The start state of a file.")]
Success = Annotated[str | None, _option(metavar="STATE", help="The success state of a file.")]
MaxStates = Annotated[int, typer.Option(min=1, help="Refuse a chain with more states.")]
Force = Annotated[bool, _option("--force", help="Go on with work that looks too long.")]


@contextmanager
def _working(what: str, max_states: int, force: bool = False) -> Iterator[Callable[[str], None]]:
    """Apply the limits and, on a terminal, show what is going on and for how long."""
    with qrsym.limits(max_states, force):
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


def _assignments(items: list[str] | None, form: str = "--at NAME=VALUE") -> dict[str, str]:
    values: dict[str, str] = {}
    for item in items or ():
        name, _, value = (part.strip() for part in item.partition("="))
        if not name or not value or "=" in value:
            raise InputError(f'"{item}" is not of the form {form}. Repeat the flag for each name.')
        if values.setdefault(name, value) != value:
            raise InputError(f"{name} is given twice, as {values[name]} and as {value}. Keep one.")
    return values


@app.command()
def derive(
    derivations: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[DERIVATION]...",
            help="Models, protocol files or Python files. Default: all bundled.",
        ),
    ] = None,
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where to write.")] = Path("generated"),
    figures: Annotated[bool, _option("--figures", help="Draw their figures too.")] = False,
    start: Start = None,
    success: Success = None,
    max_states: MaxStates = MAX_STATES,
    force: Force = False,
) -> None:
    """Write LaTeX, NumPy functions and the formula sheet."""
    with _working("Deriving", max_states, force) as progress:
        made = qrsym.derive(
            derivations or (),
            out,
            figures=figures,
            start=start,
            success=success,
            jobs=os.cpu_count() or 1,
            progress=progress,
        )
    for name, summary in made.items():
        print(f"{name:<{max(map(len, made))}}  {summary}")
    print(f"Wrote {out / 'README.md'} (the sheet), {out / 'latex'} and {out / 'qrsym_formulae'}.")


@app.command("list")
def list_() -> None:
    """List the models with their options and parameters, and the quantities."""
    from qrsym.analysis.quantities import QUANTITIES
    from qrsym.protocols import catalogue

    print("MODELS")
    for name, make in catalogue.families().items():
        listed = ",".join(f"{x}={y or 'NUMBER'}" for x, y in catalogue.options(name).items())
        print(f"  {name}" + f"[:{listed}]" * bool(listed), f"      {make.__doc__}", sep="\n")
        protocol = make()
        for p in protocol.parameters:
            print(f"      {p.name:<6} {p.meaning}" + f" (default {p.default})" * bool(p.default))
        for fixed, value in protocol.fixed.items():
            print(f"      {fixed:<6} Is {value} while the size is a symbol, and by default")
    print("\nQUANTITIES (tau, the length of a step, is 1 unless given)")
    for name, quantity in QUANTITIES.items():
        takes = f" ({quantity.argument.name})" if quantity.argument else ""
        print(f"  {name + takes:<27}{quantity.meaning}")


@app.command()
def show(
    model: Name,
    quantity: Quantity,
    at: Annotated[
        list[str] | None, _option(metavar="NAME=EXPR", help="A substitution. Repeat it.")
    ] = None,
    format: Annotated[
        str, typer.Option(help="text, latex, sympy, mathematica or python.")
    ] = "text",
    width: Annotated[str, typer.Option(help="Of the LaTeX, in pt, mm, cm or in.")] = "231.8pt",
    start: Start = None,
    success: Success = None,
    max_states: MaxStates = MAX_STATES,
    force: Force = False,
) -> None:
    """Print a closed form, in units of tau."""
    if format not in (formats := ("text", "latex", "sympy", "mathematica", "python")):
        raise unknown("format", format, formats)
    with _working(f"Deriving {quantity}", max_states, force):
        formula = qrsym.model(model, start=start, success=success).formula(
            quantity, **_assignments(at)
        )
        result = formula.latex(width) if format == "latex" else getattr(formula, format)()
    print(result.rstrip())


@app.command("eval")
def eval_(
    model: Name,
    quantity: Quantity,
    at: At = None,
    exact: Annotated[bool, _option("--exact", help="Print a fraction.")] = False,
    start: Start = None,
    success: Success = None,
    max_states: MaxStates = MAX_STATES,
    force: Force = False,
) -> None:
    """Print a value: 15 significant digits, or as many as are certain."""
    with _working(f"Evaluating {quantity}", max_states, force):
        subject = qrsym.model(model, start=start, success=success)
        value = (subject.exact if exact else subject.digits)(quantity, **_assignments(at))
    for row in value if isinstance(value, list) else [value]:
        print(*(row if isinstance(row, list) else ["inf" if str(row) == "oo" else row]))


@app.command()
def plot(
    model: Name,
    quantity: Quantity,
    over: Annotated[
        list[str], _option(metavar="NAME=LO:HI", help="Once for a curve, twice for a heat map.")
    ],
    out: Annotated[Path, _option(metavar="FILE", help="A .pdf, .png or .svg file.")],
    at: At = None,
    start: Start = None,
    success: Success = None,
    max_states: MaxStates = MAX_STATES,
    force: Force = False,
) -> None:
    """Draw a curve or a heat map."""
    ranges = {
        name: ends.split(":") for name, ends in _assignments(over, "--over NAME=LO:HI").items()
    }
    if any(len(ends) != 2 for ends in ranges.values()):
        raise InputError("give a range as --over NAME=LO:HI, such as --over p=0.1:0.9.")
    with _working(f"Plotting {quantity}", max_states, force):
        subject = qrsym.model(model, start=start, success=success)
        qrsym.plot(
            subject,
            quantity,
            {name: (a, b) for name, (a, b) in ranges.items()},
            out,
            _assignments(at),
        )
    print(f"Wrote {out}.", file=sys.stderr)


@app.command()
def export(
    model: Name,
    format: Annotated[str, _option(help="prism, dot or toml.")],
    start: Start = None,
    success: Success = None,
    max_states: MaxStates = MAX_STATES,
) -> None:
    """Print the chain for another tool."""
    with _working("Building the chain", max_states):
        text = qrsym.export(qrsym.model(model, start=start, success=success), format)
    print(text, end="")


@app.command()
def check(
    model: Name,
    samples: Annotated[
        Path, typer.Argument(metavar="SAMPLES", help="A CSV with a latency column, or a bare list.")
    ],
    at: At = None,
    column: Annotated[str | None, _option(metavar="NAME", help="The column to read.")] = None,
    alpha: Annotated[float, typer.Option(help="The false-alarm rate of the verdict.")] = 0.01,
    json: Annotated[bool, _option("--json", help="Print the report as JSON.")] = False,
    plot: Annotated[Path | None, _option(metavar="FILE", help="Draw both distributions.")] = None,
    start: Start = None,
    success: Success = None,
    max_states: MaxStates = MAX_STATES,
    force: Force = False,
) -> None:
    """Test a simulator's latencies against the exact distribution. Status 1 if they disagree."""
    with _working("Checking", max_states, force):
        subject = qrsym.model(model, start=start, success=success)
        verdict = qrsym.check(subject, samples, _assignments(at), alpha=alpha, column=column)
        if plot:
            verdict.plot(plot)
    print(verdict.json() if json else verdict)
    raise typer.Exit(0 if verdict else 1)


def main() -> None:
    """Run a command. Bad input ends in one message and status 2."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding="utf-8", errors="backslashreplace")
    sys.set_int_max_str_digits(0)  # exact fractions are long
    warnings.showwarning = lambda message, *_, **__: print(f"note: {message}", file=sys.stderr)
    try:
        app(prog_name="qrsym")
    except (InputError, OSError) as error:
        cause = (
            f"{error.filename}: {error.strerror}."
            if isinstance(error, OSError) and error.filename
            else error
        )
        print(f"error: {cause}", file=sys.stderr)
        sys.exit(2)
