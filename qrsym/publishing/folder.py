"""The output folder: what qrsym wrote there, and how to replace that without touching the rest."""

import json
import re
import tempfile
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from qrsym.errors import InputError
from qrsym.publishing.derivation import Section
from qrsym.writers import MARK

MANIFEST = ".qrsym.json"
_FORMAT = 1


def read(folder: Path) -> dict[str, Any]:
    """The manifest: each section's title, fragments and files, and whether it is bundled."""
    path = folder / MANIFEST
    try:
        manifest = json.loads(path.read_bytes())
        if manifest["format"] == _FORMAT:
            return dict(manifest["sections"])
    except (FileNotFoundError, NotADirectoryError):
        return {}
    except (ValueError, KeyError, TypeError):
        pass
    raise InputError(f"{path} is damaged or from a later qrsym. Remove it and derive again.")


def kept(folder: Path, name: str, record: Mapping[str, Any]) -> Section:
    """A section from an earlier run, with its part of the sheet."""
    sheet = folder / "README.md"
    text = sheet.read_text(encoding="utf-8") if sheet.exists() else ""
    part = re.search(
        f'^<a id="{re.escape(name)}"></a>\n\n(.*?)(?=^\n<a id=|\\Z)', text, re.S | re.M
    )
    return Section(
        name, record["title"], "", part[1] if part else "", fragments=record["fragments"]
    )


def manifest(sections: Mapping[str, Any]) -> str:
    """The manifest's text."""
    content = {"about": MARK, "format": _FORMAT, "sections": sections}
    return json.dumps(content, indent=1, ensure_ascii=False) + "\n"


def _ours(path: Path) -> bool:
    return path.is_file() and MARK.encode() in path.read_bytes()


def replace(folder: Path, files: Mapping[str, bytes], stale: Collection[str]) -> None:
    """Write the files and remove the stale ones. Nothing changes until all are safely on disk."""
    for name in files:
        path = folder / name
        blockers = [x for x in path.parents if x.exists() and not x.is_dir()]
        for foreign in blockers + [path] * (path.exists() and not _ours(path)):
            raise InputError(
                f"{foreign} is in the way, and qrsym did not write it. Move it, or change --out."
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
        if (folder / name).resolve().is_relative_to(folder.resolve()) and _ours(folder / name):
            (folder / name).unlink()
