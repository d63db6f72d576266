"""`derive`: finds the derivations, derives them all, and only then writes the output folder.

An "item" is a Derivation (a model to publish) or a Report (a table), and each becomes a Section:
its page of the formula sheet, its LaTeX files and its Python module. The "bundled" items are those
that come with qrsym. The folder's manifest has a record of each section's files, so a later run can
replace some sections, keep the others, and remove the files that no section owns any more.
"""

import os
import runpy
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cache, partial
from pathlib import Path
from typing import cast

from qrsym.analysis.quantities import QUANTITIES
from qrsym.api import model as models
from qrsym.codegen.python import module
from qrsym.errors import InputError
from qrsym.processes import shared_out
from qrsym.publishing import folder
from qrsym.publishing.derivation import Derivation, Report, Section, page
from qrsym.publishing.panels import draw
from qrsym.publishing.sections import section
from qrsym.templating import render
from qrsym.typesetting.escaping import latex_text, markdown_text
from qrsym.typesetting.line_breaking import require_label
from qrsym.work_limits import limits

type Item = Derivation | Report
type Source = models.Source | Derivation


def _load_file(path: Path) -> list[Item]:
    """Run a derivation file, and return its list DERIVATIONS."""
    items = runpy.run_path(str(path)).get("DERIVATIONS")
    if not isinstance(items, list | tuple) or not all(
        isinstance(x, Derivation | Report) for x in items
    ):
        raise InputError(f"{path} must set DERIVATIONS to a list of qrsym.Derivation.")
    return list(items)


@cache
def bundled() -> dict[str, Item]:
    """qrsym's own derivations: inside the package in a wheel, and beside it in a checkout."""
    package = Path(__file__).parents[1]
    home = next(x for x in (package / "derivations", package.parent / "derivations") if x.is_dir())
    return {item.name: item for path in sorted(home.glob("*.py")) for item in _load_file(path)}


def _items_of(source: Source, **options: str | None) -> list[Item]:
    """The items that one source of `derive` stands for. `options` are for a protocol file."""
    if isinstance(source, Derivation):
        return [source]
    if not isinstance(source, str | os.PathLike):
        return [Derivation(models.model(source))]
    text = os.fspath(source)
    if text.endswith(".py"):
        return _load_file(Path(text))
    if (name := Derivation(text).name) in bundled() and not Path(text).is_file():
        return [bundled()[name]]
    return [Derivation(models.model(text, name="protocol", **options))]


def _bundled_section(label: str | None, name: str) -> list[Section]:
    with limits():  # the default work limits, so that the result does not depend on the command
        return [section(bundled()[name], label)]


def _sections(
    items: Sequence[Item], label: str | None, jobs: int, progress: Callable[[str], None]
) -> list[Section]:
    """Derive each item, in up to four processes if there are enough items and all are bundled.

    Only a bundled item can go to another process, which looks it up by its name.
    """
    sections = {}
    if jobs > 1 and len(items) >= 4 and all(bundled().get(x.name) is x for x in items):
        work, names = partial(_bundled_section, label), [x.name for x in items]
        for place, _, found in shared_out(work, names, min(jobs, 4)):
            sections[place] = found
            progress(f"Deriving: {len(sections)} of {len(items)} are done")
    for place, item in enumerate(items):
        if place not in sections:
            progress(f"Deriving {item.name} ({place + 1} of {len(items)})")
            sections[place] = section(item, label)
    return [sections[place] for place in range(len(items))]


def derive(
    sources: Source | Iterable[Source] = (),
    out: str | os.PathLike[str] = "generated",
    *,
    figures: bool = False,
    label: str | None = None,
    start: str | None = None,
    success: str | None = None,
    layout: str | None = None,
    jobs: int = 1,
    progress: Callable[[str], None] = lambda _: None,
) -> dict[str, str]:
    """Write LaTeX, functions and the sheet into `out`, and say what each source gave.

    A source is a bundled derivation's name, anything that `model` takes, a Derivation or a Python
    file of them; the default is all the bundled ones, in up to `jobs` processes. What other sources
    left in `out` stays. With a `label` such as "eq:", each LaTeX file's equation is labelled with
    that and the file's name.
    """
    require_label(label or "")
    out, known = Path(out), bundled()
    several = isinstance(sources, Iterable) and not isinstance(sources, str | Mapping)
    given = list(cast("Iterable[Source]", sources if several else [sources]))
    options = {"start": start, "success": success, "layout": layout}
    items = [x for source in given for x in _items_of(source, **options)]
    records, texts = folder.read(out)
    previous = {name for record in records.values() for name in record["files"]}
    if not given:  # replace all bundled sections, and put them first
        items = list(known.values())
        records = {name: record for name, record in records.items() if not record["bundled"]}
    order = list(dict.fromkeys([*(() if given else known), *records, *(x.name for x in items)]))
    names = [item.name.lower() for item in items]
    if repeated := [name for name in names if names.count(name) > 1]:
        raise InputError(f'two derivations would both be called "{repeated[0]}". Rename one.')
    sections: dict[str, Section] = {}
    for item, result in zip(items, _sections(items, label, jobs, progress), strict=True):
        sections[item.name] = result
        records[item.name] = _record(item, result)
    records = {name: records[name] for name in order}
    owned = {name for record in records.values() for name in record["files"]}
    texts = {name: text for name, text in texts.items() if name in owned}
    texts |= {name: text for result in sections.values() for name, text in result.files.items()}
    texts |= _shared_files(records)
    folder.replace(out, {name: text.encode() for name, text in texts.items()}, previous - owned)
    summaries = {name: result.summary for name, result in sections.items()}
    if figures:
        drawn = [
            (item.name, x) for item in items if isinstance(item, Derivation) for x in item.figures
        ]
        folder.replace(out, draw(drawn, out / "qrsym_formulae", progress), ())
        summaries["figures"] = f"{len(drawn)} panels, as PDF and PNG"
    return summaries


def _record(item: Item, result: Section) -> folder.Record:
    """A section's entry in the manifest. It lists the figures even if they are not drawn."""
    panels = item.figures if isinstance(item, Derivation) else ()
    drawings = [f"figures/{item.name}-{x.name}.{y}" for x in panels for y in ("pdf", "png")]
    record: folder.Record = {
        "title": result.title,
        "bundled": bundled().get(item.name) is item,
        "files": [*result.files, *drawings],
        "fragments": result.fragments,
        "displays": result.displays,
    }
    if result.meanings:
        record["meanings"] = result.meanings
    return record


def _shared_files(records: Mapping[str, folder.Record]) -> dict[str, str]:
    """The files that belong to no one section: manifest, index, formulae.tex and the runtime."""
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
