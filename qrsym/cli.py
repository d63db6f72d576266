"""The command line, built with Typer. Each command parses its arguments, calls qrsym and prints.

A command's docstring and the `help` texts are what --help shows. The result alone goes to standard
output, and progress and notes go to standard error. The exit status is 0 on success, 1 if `check`
finds a disagreement, and 2 for bad input.
"""

import inspect
import io
import sys
import tomllib
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import qrsym
from qrsym.cli_options import (
    At,
    AxisLabel,
    Best,
    Diff,
    Explain,
    Jobs,
    Label,
    Maximize,
    Minimize,
    ModelName,
    Over,
    Quantities,
    Quantity,
    Require,
    Scale,
    SharedOptions,
    Width,
    assignments,
    direction,
    formatter,
    option,
    ranges,
    set_explaining,
)
from qrsym.errors import InputError, note
from qrsym.text.python_wording import with_flags
from qrsym.work_limits import collect_garbage_rarely

if TYPE_CHECKING:
    from qrsym.declarations.protocol import Protocol

app = typer.Typer(
    help="Exact closed forms for quantum repeater protocols.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


def _command(function: Callable[..., None]) -> Callable[..., None]:
    """Register a command, and add the fields of SharedOptions to its own options.

    Typer reads the options from a function's signature, so it is given a wrapper whose signature
    has both. The wrapper collects the shared ones into the command's first argument.
    """
    shared = inspect.signature(SharedOptions).parameters
    _, *own = inspect.signature(function).parameters.values()

    def command(**given: object) -> None:
        options: dict[str, Any] = {name: given.pop(name) for name in shared}
        function(SharedOptions(**options), **given)

    signature = inspect.Signature([*own, *shared.values()])
    command.__dict__["__signature__"] = signature
    command.__annotations__ = {x.name: x.annotation for x in signature.parameters.values()}
    return app.command(function.__name__.rstrip("_"), help=function.__doc__)(command)


def _version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"qrsym {version('qrsym')}")
        raise typer.Exit


@app.callback()
def _global_options(
    version: Annotated[
        bool, option("--version", callback=_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    pass


@_command
def derive(
    shared: SharedOptions,
    derivations: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[DERIVATION]...",
            help="Models, protocol files or Python files. Default: all bundled.",
        ),
    ] = None,
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where to write.")] = Path("generated"),
    figures: Annotated[bool, option("--figures", help="Draw the figures too.")] = False,
    label: Annotated[
        str | None,
        option(metavar="PREFIX", help="Label each equation with PREFIX and its file's name."),
    ] = None,
) -> None:
    """Write LaTeX, functions in Python, C and Julia, and the formula sheet."""
    from qrsym.processes import cores

    with shared.working("Deriving") as progress:
        made = qrsym.derive(
            derivations or (),
            out,
            figures=figures,
            label=label,
            start=shared.start,
            success=shared.success,
            layout=shared.layout,
            jobs=cores(),
            progress=progress,
        )
    for name, summary in made.items():
        print(f"{name:<{max(map(len, made))}}  {summary}")
    print(
        f"Wrote {out / 'README.md'} (the sheet), with LaTeX and functions in the folders beside it."
    )


def _print_model(name: str, description: str | None, protocol: Protocol) -> None:
    print(f"  {name}\n      {description}")
    for p in protocol.parameters:
        default = f" (default {p.default})" if p.default else ""
        print(f"      {p.name:<6} {p.meaning}{default}")
    for fixed, value in protocol.fixed.items():
        print(f"      {fixed:<6} Is {value} by default. Another value needs a definite size.")
    for reward in protocol.rewards:
        print(f"      It also has the quantities {reward}-average and {reward}-total.")


@app.command("list")
def list_() -> None:
    """List the models with their options and parameters, and the quantities."""
    from qrsym.analysis.quantities import public_quantities
    from qrsym.protocols import catalogue

    print("MODELS")
    for name, make in catalogue.families().items():
        listed = ",".join(f"{x}={y or 'NUMBER'}" for x, y in catalogue.options(name).items())
        _print_model(f"{name}[:{listed}]" if listed else name, make.__doc__, make())
    for name, file in catalogue.files().items():
        _print_model(
            name, tomllib.loads(file.read_text("utf-8"))["description"], qrsym.model(name).protocol
        )
    print("  The option noise is depolarizing or dephasing, and says what decay does to a pair.")
    print("\nQUANTITIES (tau, the length of a step, is 1 unless given)")
    for name, quantity in public_quantities().items():
        takes = f" ({quantity.argument.name})" if quantity.argument else ""
        print(f"  {name + takes:<27}{quantity.meaning}")


@_command
def show(
    shared: SharedOptions,
    model: ModelName,
    quantity: Quantity,
    at: Annotated[
        list[str] | None,
        option(metavar="NAME=EXPR", help="Substitute for a parameter. Repeat for each."),
    ] = None,
    format: Annotated[
        str, typer.Option(help="text, latex, sympy, mathematica, python, c or julia.")
    ] = "text",
    width: Width = "231.8pt",
    label: Label = None,
    diff: Diff = None,
    series: Annotated[
        list[str] | None,
        option(metavar="NAME=POINT", help="Expand as a series, after any --diff."),
    ] = None,
    terms: Annotated[
        int | None, option(metavar="K", help="How many non-zero terms; 2 by default.")
    ] = None,
    explain: Explain = False,
) -> None:
    """Print a quantity's formula, in units of the step tau."""
    written = formatter(format, width, label)
    if terms is not None and not series:
        raise InputError("--terms counts the terms of a series. Add --series NAME=POINT.")
    with shared.working(f"Deriving {quantity}"):
        formula = shared.model(model).formula(quantity, **assignments(at))
        for name in diff or ():
            formula = formula.diff(name)
        for name, point in assignments(series, "--series NAME=POINT").items():
            formula = formula.series(name, point, 2 if terms is None else terms)
        result = written(formula)
        if format in ("sympy", "mathematica") and formula.validity:
            lead = "this holds" if formula.validity.startswith("for") else "this is the formula"
            note(f"{lead} {formula.validity}.")
    print(result)


@_command
def eval_(
    shared: SharedOptions,
    model: ModelName,
    quantity: Quantity,
    at: At = None,
    exact: Annotated[bool, option("--exact", help="Print an exact fraction.")] = False,
    diff: Diff = None,
    explain: Explain = False,
) -> None:
    """Print a value: 15 significant digits, or as many as are certain."""
    name = diff[0] if diff else None
    if diff and len(diff) > 1:
        raise InputError("eval takes one --diff. For a higher derivative, ask show.")
    with shared.working(f"Evaluating {quantity}"):
        loaded = shared.model(model)
        evaluate = loaded.exact if exact else loaded.digits
        value = evaluate(quantity, name, **assignments(at))
    # A vector has one entry a line, and a matrix one row a line.
    for row in value if isinstance(value, list) else [value]:
        print(*(row if isinstance(row, list) else ["inf" if str(row) == "oo" else row]))


@_command
def sweep(
    shared: SharedOptions,
    model: ModelName,
    quantities: Quantities,
    over: Over,
    best: Best = None,
    at: At = None,
    out: Annotated[
        Path | None, option(metavar="FILE", help="Write here, and print nothing.")
    ] = None,
    require: Require = None,
    minimize: Minimize = False,
    maximize: Maximize = False,
    jobs: Jobs = None,
    explain: Explain = False,
) -> None:
    """Print a table of values as CSV, with a row for each point."""
    with shared.working(f"Evaluating {quantities[0]}") as progress:
        table = qrsym.sweep(
            shared.model(model),
            quantities,
            ranges(over),
            assignments(at),
            best=ranges(best, "--best"),
            require=require or (),
            minimize=direction(minimize, maximize),
            out=out,
            jobs=jobs,
            progress=progress,
        )
    if out:
        print(f"Wrote {out}.", file=sys.stderr)
    else:
        print(table.csv(), end="")


@_command
def plot(
    shared: SharedOptions,
    model: ModelName,
    quantities: Quantities,
    over: Over,
    out: Annotated[Path, option(metavar="FILE", help="A .pdf, .png or .svg file.")],
    best: Best = None,
    at: At = None,
    require: Require = None,
    minimize: Minimize = False,
    maximize: Maximize = False,
    xscale: Scale = None,
    yscale: Scale = None,
    zscale: Scale = None,
    xlabel: AxisLabel = None,
    ylabel: AxisLabel = None,
    zlabel: AxisLabel = None,
    title: AxisLabel = None,
    jobs: Jobs = None,
    explain: Explain = False,
) -> None:
    """Draw curves over one range, or a heat map over two.

    Each quantity and each value of a list gets a curve. z is the colour of a heat map.
    """
    with shared.working(f"Plotting {quantities[0]}") as progress:
        qrsym.plot(
            shared.model(model),
            quantities,
            ranges(over),
            out,
            assignments(at),
            best=ranges(best, "--best"),
            require=require or (),
            minimize=direction(minimize, maximize),
            xscale=xscale,
            yscale=yscale,
            zscale=zscale,
            xlabel=xlabel,
            ylabel=ylabel,
            zlabel=zlabel,
            title=title,
            jobs=jobs,
            progress=progress,
        )
    print(f"Wrote {out}.", file=sys.stderr)


@_command
def optimize(
    shared: SharedOptions,
    model: ModelName,
    quantity: Quantity,
    over: Annotated[
        list[str],
        option(metavar="NAME=LO:HI", help="A name to choose, and its range. Repeat for each."),
    ],
    at: At = None,
    require: Require = None,
    minimize: Minimize = False,
    maximize: Maximize = False,
    json: Annotated[bool, option("--json", help="Print the point and the value as JSON.")] = False,
    explain: Explain = False,
) -> None:
    """Find the best values of parameters and options.

    For a threshold, give a name from --over as the QUANTITY. The exit status is 2 if no point meets
    the requirements.
    """
    with shared.working(f"Optimising {quantity}") as progress:
        best = qrsym.optimize(
            shared.model(model),
            quantity,
            ranges(over),
            assignments(at),
            require or (),
            minimize=direction(minimize, maximize),
            progress=progress,
        )
    if json:  # the report holds the notes, but the JSON does not
        for remark in best.notes:
            print(f"note: {remark}", file=sys.stderr)
    print(best.json() if json else best)


@_command
def policy(
    shared: SharedOptions,
    model: ModelName,
    quantity: Quantity,
    at: At = None,
    along: Annotated[
        list[str] | None,
        option(metavar="NAME=LO:HI", help="Give the intervals of NAME, each with its policy."),
    ] = None,
    minimize: Minimize = False,
    maximize: Maximize = False,
    json: Annotated[bool, option("--json", help="Print the result as JSON.")] = False,
    format: Annotated[
        str | None, option(help="Print only the closed form, in a format of show.")
    ] = None,
    width: Width = "231.8pt",
    label: Label = None,
    out: Annotated[
        Path | None, option(metavar="FILE", help="Save the policy as a protocol file.")
    ] = None,
    explain: Explain = False,
) -> None:
    """Find the best policy of a model with choices."""
    if json and format:
        raise InputError("give --json or --format, not both.")
    written = formatter(format or "text", width, label)
    if along and format in ("python", "c", "julia"):
        raise InputError(f"--along has no format {format}. Ask for one policy, at a value.")
    with shared.working(f"Finding the best policy for {quantity}") as progress:
        loaded, values = shared.model(model), assignments(at)
        found = qrsym.policy(
            loaded,
            quantity,
            values,
            along=ranges(along, "--along") or None,
            minimize=direction(minimize, maximize),
            out=out,
            progress=progress,
        )
        if format:
            result = written(getattr(found, "formula", found))
        else:
            result = found.json() if json else str(found)
    print(result)
    if out:
        print(f"Wrote {out}.", file=sys.stderr)


@_command
def export(
    shared: SharedOptions,
    model: ModelName,
    format: Annotated[str, option(help="prism, prism-fidelity, dot or toml.")],
    at: At = None,
) -> None:
    """Print the model for another tool."""
    with shared.working("Building the chain"):
        text = qrsym.export(shared.model(model), format, assignments(at))
    print(text, end="")


@_command
def check(
    shared: SharedOptions,
    model: ModelName,
    samples: Annotated[
        Path, typer.Argument(metavar="SAMPLES", help="Latencies: a column, a list or a histogram.")
    ],
    at: At = None,
    column: Annotated[str | None, option(metavar="NAME", help="The column to read.")] = None,
    timestamps: Annotated[
        bool, option("--timestamps", help="The values are the clock at each delivery.")
    ] = False,
    alpha: Annotated[float, typer.Option(help="The largest probability of a false alarm.")] = 0.01,
    json: Annotated[bool, option("--json", help="Print the report as JSON.")] = False,
    plot: Annotated[Path | None, option(metavar="FILE", help="Draw both distributions.")] = None,
) -> None:
    """Test a simulator's latencies against the exact distribution.

    The exit status is 1 if they disagree.
    """
    with shared.working("Checking"):
        verdict = qrsym.check(
            shared.model(model),
            samples,
            assignments(at),
            alpha=alpha,
            column=column,
            timestamps=timestamps,
        )
        if plot:
            verdict.plot(plot)
    print(verdict.json() if json else verdict)
    raise typer.Exit(0 if verdict else 1)


@with_flags()
def main() -> None:
    """Run a command. Bad input ends in one message and status 2."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding="utf-8", errors="backslashreplace")
    collect_garbage_rarely()
    sys.set_int_max_str_digits(0)  # exact fractions are long
    warnings.showwarning = lambda message, *_, **__: print(f"note: {message}", file=sys.stderr)
    set_explaining(False)  # an earlier run in this process may have left the log on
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
