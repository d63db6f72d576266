"""Assembles generated functions into the source of a Python module that needs only NumPy.

The layout is in templates/module.py.jinja. Generated code calls helper functions from runtime/. A
module in a package imports them from the package's copy of that folder. A stand-alone module has
the source of those that it needs pasted in, which is found by parsing the runtime's files.
"""

import ast
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from typing import NamedTuple

from qrsym.templating import render

# The files of the runtime. Each imports only from those before it.
RUNTIME = ("arithmetic", "calling", "edges", "largest", "powers", "precise", "controlled")
_STANDALONE_IMPORTS = (  # all that the runtime needs of the standard library
    "import math",
    "import sys",
    "from collections.abc import Callable, Iterable, Sequence",
    "from typing import Any",
)


@dataclass(frozen=True)
class Argument:
    """One argument of a generated function."""

    name: str
    meaning: str
    domain: str  # the runtime's constant for its allowed values, without the leading _
    default: float | None
    indexed: bool  # whether it is a list, such as one probability for each round


@dataclass(frozen=True)
class Function:
    """All that the template needs of one function. Its texts are safe inside a docstring."""

    name: str
    meaning: str
    closed: str  # the closed form to show in the docstring, or ""
    returns: str
    arguments: Sequence[Argument]
    body: Sequence[str]  # lines of code, from printer.py
    shape: tuple[int, ...]  # of the result at one point: () for a number
    width: int  # how many floats the computation holds for each point


def docstring_text(text: str) -> str:
    """Escape text so that it can stand inside a docstring without ending it."""
    printable = "".join(x if x.isprintable() or x == "\n" else " " for x in text)
    return printable.replace("\\", "\\\\").replace('"', '\\"')


def runtime_source(name: str) -> str:
    """The source text of one file of the runtime."""
    return files("qrsym.codegen.python.runtime").joinpath(f"{name}.py").read_text(encoding="utf-8")


class _Definition(NamedTuple):
    """A function, class or constant of the runtime."""

    file: str
    source: str
    names: set[str]  # all the names that its code refers to


@cache
def _definitions() -> dict[str, _Definition]:
    """Everything that the runtime defines, by name."""
    found = {}
    for file in RUNTIME:
        source = runtime_source(file)
        lines = source.splitlines()
        for node in ast.parse(source).body:
            if isinstance(node, ast.FunctionDef | ast.ClassDef | ast.Assign):
                name = ast.unparse(node.targets[0]) if isinstance(node, ast.Assign) else node.name
                names = {x.id for x in ast.walk(node) if isinstance(x, ast.Name)}
                text = "\n".join(lines[node.lineno - 1 : node.end_lineno])
                found[name] = _Definition(file, text, names)
    return found


def _mentioned(texts: Iterable[str]) -> set[str]:
    """The runtime's names in generated code. They start with _, which no parameter's name does."""
    return {name for text in texts for name in re.findall(r"\b_\w+", text)} & _definitions().keys()


def _with_dependencies(names: set[str]) -> list[str]:
    """The source of these definitions and of all that they use, in the runtime's order."""
    known, pending = _definitions(), list(names)
    for name in pending:
        pending += (known[name].names & known.keys()).difference(pending)
    return [definition.source for name, definition in known.items() if name in pending]


def _runtime_imports(used: set[str]) -> list[str]:
    """The lines that import these names from the package's copy of the runtime."""
    lines = []
    for file in sorted(RUNTIME):
        names = [name for name in used if _definitions()[name].file == file]
        names.sort(key=lambda name: (not name.isupper(), name.lower()))  # constants first
        if names:
            start = f"from ._runtime.{file} import "
            if len(line := start + ", ".join(names)) <= 100:
                lines.append(line)
            else:
                lines += [f"{start}(", *(f"    {name}," for name in names), ")"]
    return lines


def module(title: str, model: str, functions: Sequence[Function], standalone: bool) -> str:
    """A module that imports the runtime from its package or, `standalone`, holds what it uses."""
    arguments = [argument for function in functions for argument in function.arguments]
    code = [line for function in functions for line in function.body]
    used = _mentioned(["_evaluate", "_Number", *(f"_{a.domain}" for a in arguments), *code])
    standard = []
    if any(argument.indexed for argument in arguments):
        used.add("_with_lists")
        standard = ["from collections.abc import Iterable", ""]
    typing = "ArrayLike, NDArray" if arguments else "NDArray"
    numpy = ["import numpy as np", f"from numpy.typing import {typing}"]
    if standalone:
        imports = [*_STANDALONE_IMPORTS, "", *numpy]
    else:
        imports = [*standard, *numpy, "", *_runtime_imports(used)]
    command = "`qrsym show` again" if standalone else "`make derive` or `qrsym derive`"
    return render(
        "codegen/python/module.py",
        title=docstring_text(title),
        model=docstring_text(model),
        regenerate=f"run {command}",
        imports=imports,
        runtime=_with_dependencies(used) if standalone else [],
        functions=functions,
    )
