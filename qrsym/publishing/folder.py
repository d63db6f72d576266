"""Updates the output folder of `qrsym derive` without touching any file that the user put there.

A manifest, .qrsym.json, lists the files of each section (one published model or table). Every
generated file contains the text GENERATED_MARK, and only such a file is ever overwritten or
removed. New files are first written to a temporary folder and then renamed, so a failed write
leaves the old ones whole.
"""

import json
import re
import tempfile
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import NotRequired, TypedDict

from qrsym.errors import InputError
from qrsym.publishing.derivation import page
from qrsym.templating import GENERATED_MARK, render
from qrsym.typesetting.escaping import markdown_text

MANIFEST = ".qrsym.json"
_FORMAT = 2  # in format 1 the sheet was all in README.md, and no section had `displays`


class Record(TypedDict):
    """A section's entry in the manifest. See derivation.Section for the last three fields."""

    title: str
    bundled: bool
    files: list[str]
    fragments: dict[str, str]
    displays: dict[str, str]
    meanings: NotRequired[dict[str, str]]


def read(folder: Path) -> tuple[dict[str, Record], dict[str, str]]:
    """The manifest's record of each section, and the text of any pages that must be written anew.

    There are such pages only in a folder of format 1, whose sections would otherwise be lost.
    """
    path = folder / MANIFEST
    try:
        manifest = json.loads(path.read_bytes())
        records: dict[str, Record] = dict(manifest["sections"])
        if manifest["format"] == _FORMAT:
            return records, {}
        if manifest["format"] == 1:
            for name, record in records.items():
                record.update({"files": [*record["files"], page(name)], "displays": {}})
            return records, _split_old_sheet(folder / "README.md", records)
    except FileNotFoundError, NotADirectoryError:
        return {}, {}
    except ValueError, KeyError, TypeError:
        pass
    raise InputError(f"{path} is damaged or from a later qrsym. Remove it and derive again.")


def _split_old_sheet(sheet: Path, records: Mapping[str, Record]) -> dict[str, str]:
    """Split the single README.md of format 1 into a page for each section, by the pages' paths.

    The pages lie one folder further down, so their links get a "../". Their headings go up one
    level.
    """
    text, pages = sheet.read_text(encoding="utf-8") if sheet.exists() else "", {}
    for name, record in records.items():
        if not re.fullmatch(r"[\w .-]+", name):
            raise ValueError(name)
        found = re.search(
            f'^<a id="{re.escape(name)}"></a>\n\n(.*?)(?=^\n<a id=|\\Z)', text, re.S | re.M
        )
        body = (
            re.sub("(?m)^##", "#", found[1]) if found else f"# {markdown_text(record['title'])}\n"
        )
        body = re.sub(r'(\]\(|src=")(latex|figures)/', r"\1../\2/", body)
        pages[page(name)] = render("publishing/page.md", body=body)
    return pages


def manifest(sections: Mapping[str, Record]) -> str:
    """The manifest's text."""
    content = {"about": GENERATED_MARK, "format": _FORMAT, "sections": sections}
    return json.dumps(content, indent=1, ensure_ascii=False) + "\n"


def _is_generated(path: Path) -> bool:
    return path.is_file() and GENERATED_MARK.encode() in path.read_bytes()


def replace(folder: Path, files: Mapping[str, bytes], stale: Collection[str]) -> None:
    """Write the files and remove the stale ones. Nothing changes until all are safely on disk."""
    for name in files:
        path = folder / name
        blockers = [x for x in path.parents if x.exists() and not x.is_dir()]
        if path.exists() and not _is_generated(path):
            blockers.append(path)
        if blockers:
            raise InputError(
                f"{blockers[0]} is in the way, and qrsym did not write it. Move it, or change "
                "--out."
            )
    changed = {
        n: data
        for n, data in files.items()
        if not (folder / n).exists() or (folder / n).read_bytes() != data
    }
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".qrsym-", dir=folder) as staging:
        for index, (name, data) in enumerate(changed.items()):
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            Path(staging, str(index)).write_bytes(data)
        for index, name in enumerate(changed):
            Path(staging, str(index)).replace(folder / name)
    for name in set(stale) - set(files):
        path = folder / name
        if path.resolve().is_relative_to(folder.resolve()) and _is_generated(path):
            path.unlink()
