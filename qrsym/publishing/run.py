"""`derive`: find the derivations, derive them all, and only then write."""

import os
import runpy
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import TypeAlias

from qrsym.analysis.quantities import QUANTITIES
from qrsym.api import model as models
from qrsym.codegen.python import module
from qrsym.errors import InputError
from qrsym.publishing import folder
from qrsym.publishing.derivation import Derivation, Report, Section, page
from qrsym.publishing.panels import draw
from qrsym.publishing.processes import shared_out
from qrsym.publishing.sections import section
from qrsym.templating import render
from qrsym.typesetting.escaping import latex_text, markdown_text
from qrsym.work_limits import limits

Item: TypeAlias = Derivation | Report
Source: TypeAlias = str | os.PathLike[str] | models.Model | Derivation


def _declared(path: Path) -> list[Item]:
    items = runpy.run_path(str(path)).get("DERIVATIONS")
    if not isinstance(items, list | tuple) or not all(isinstance(x, Item) for x in items):
        raise InputError(f"{path} must set DERIVATIONS to a list of qrsym.Derivation.")
    return list(items)


@cache
def bundled() -> dict[str, Item]:
    """qrsym's own derivations: inside the package in a wheel, and beside it in a checkout."""
    package = Path(__file__).parents[1]
    home = next(x for x in (package / "derivations", package.parent / "derivations") if x.is_dir())
    return {item.name: item for path in sorted(home.glob("*.py")) for item in _declared(path)}


def _found(source: Source, **options: str | None) -> list[Item]:
    if isinstance(source, Derivation):
        return [source]
    if isinstance(source, models.Model):
        return [Derivation(source)]
    text = os.fspath(source)
    if text.endswith(".py"):
        return _declared(Path(text))
    if (name := Derivation(text).name) in bundled() and not Path(text).is_file():
        return [bundled()[name]]
    return [Derivation(models.model(text, name="protocol", **options))]


def _bundled_section(name: str) -> Section:
    with limits():  # the default ones, so that it does not matter which process takes it
        return section(bundled()[name])


def _sections(items: Sequence[Item], jobs: int, progress: Callable[[str], None]) -> list[Section]:
    """Each item, derived. Only a bundled one can go to another process, which finds it by name."""

    def starting(place: int) -> None:
        progress(f"Deriving {items[place].name} ({place + 1} of {len(items)})")

    if jobs > 1 and len(items) >= 4 and all(bundled().get(x.name) is x for x in items):
        return shared_out(_bundled_section, [x.name for x in items], min(jobs, 4), starting)
    sections = []
    for place, item in enumerate(items):
        starting(place)
        sections.append(section(item))
    return sections


def derive(
    sources: Source | Iterable[Source] = (),
    out: str | os.PathLike[str] = "generated",
    *,
    figures: bool = False,
    start: str | None = None,
    success: str | None = None,
    layout: str | None = None,
    jobs: int = 1,
    progress: Callable[[str], None] = lambda _: None,
) -> dict[str, str]:
    """Write LaTeX, functions and the sheet into `out`, and say what each source gave.

    A source is a bundled derivation's name, a MODEL, a Model, a Derivation or a Python file of
    them; the default is all the bundled ones, in up to `jobs` processes. What other sources left
    in `out` stays.
    """
    out, known = Path(out), bundled()
    if isinstance(sources, str | os.PathLike | models.Model | Derivation):
        sources = [sources]
    given = list(sources)
    options = {"start": start, "success": success, "layout": layout}
    items = [x for source in given for x in _found(source, **options)]
    records, texts = folder.read(out)
    stale = {name for record in records.values() for name in record["files"]}
    if not given:  # this run owns every bundled section, and puts them first
        items = list(known.values())
        records = {name: record for name, record in records.items() if not record["bundled"]}
    order = list(dict.fromkeys([*(() if given else known), *records, *(x.name for x in items)]))
    names = [item.name.lower() for item in items]
    for name in (name for name in names if names.count(name) > 1):
        raise InputError(f'two derivations would both be called "{name}". Rename one.')
    sections: dict[str, Section] = {}
    for item, made in zip(items, _sections(items, jobs, progress), strict=True):
        sections[item.name] = made
        panels = item.figures if isinstance(item, Derivation) else ()
        drawings = [f"figures/{item.name}-{x.name}.{y}" for x in panels for y in ("pdf", "png")]
        records[item.name] = {
            "title": made.title,
            "bundled": known.get(item.name) is item,
            "files": [*made.files, *drawings],
            "fragments": made.fragments,
            "displays": made.displays,
        }
    records = {name: records[name] for name in order}
    owned = {name for record in records.values() for name in record["files"]}
    texts = {name: text for name, text in texts.items() if name in owned}
    texts |= {name: text for made in sections.values() for name, text in made.files.items()}
    texts |= _collected(records)
    folder.replace(out, {name: text.encode() for name, text in texts.items()}, stale - owned)
    summaries = {name: made.summary for name, made in sections.items()}
    if figures:
        drawn = [
            (item.name, x) for item in items if isinstance(item, Derivation) for x in item.figures
        ]
        folder.replace(out, draw(drawn, out / "qrsym_formulae", progress), ())
        summaries["figures"] = f"{len(drawn)} panels, as PDF and PNG"
    return summaries


def _collected(records: Mapping[str, folder.Record]) -> dict[str, str]:
    """The files that all sections share."""
    modules = [name for name, x in records.items() if f"qrsym_formulae/{name}.py" in x["files"]]
    runtime = {name: module.runtime_source(name) for name in ("__init__", *module.RUNTIME)}
    return {
        folder.MANIFEST: folder.manifest(records),
        "README.md": render(
            "publishing/sheet.md",
            sections=records,
            modules=modules,
            page=page,
            escape=markdown_text,
        ),
        "latex/formulae.tex": render(
            "publishing/formulae.tex", sections=records, quantities=QUANTITIES, escape=latex_text
        ),
        "qrsym_formulae/__init__.py": render("codegen/python/package.py", modules=sorted(modules)),
        "qrsym_formulae/py.typed": render("publishing/copy", source=""),
        **{
            f"qrsym_formulae/_runtime/{n}.py": render("publishing/copy", source=x)
            for n, x in runtime.items()
        },
    }
