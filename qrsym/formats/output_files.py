"""Writes a result to a file that a user names, so that the file is either whole or as it was."""

import os
import shutil
import tempfile
from pathlib import Path

from qrsym.errors import InputError


def require_writable(path: Path, model_file: str | None = None) -> None:
    """Refuse a path that cannot be written, or that is the file from which the model was read.

    Call this before long work, which would be lost.
    """
    if model_file and path.exists() and Path(model_file).exists() and path.samefile(model_file):
        raise InputError(f"{path} is the model's own file. Give --out another name.")
    if path.is_dir():
        raise InputError(f"{path} is a folder. Give --out the name of a file.")
    nearest = next(x for x in (path, *path.absolute().parents) if x.exists())
    if nearest != path and not nearest.is_dir():
        raise InputError(f"{path} cannot be written, since {nearest} is not a folder.")
    if not os.access(nearest, os.W_OK):
        raise InputError(f"{path} cannot be written, since {nearest} is read-only.")


def write_whole(path: Path, data: bytes) -> None:
    """Write beside the file and then rename, so that Ctrl-C or a full disk leaves no half of it."""
    if path.exists() and not path.is_file():  # a pipe or a device must not be replaced
        path.write_bytes(data)
        return
    path = path.resolve()  # a link stays a link
    path.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".qrsym-", dir=path.parent) as staging:
        (new := Path(staging, "new")).write_bytes(data)
        if path.exists():
            shutil.copymode(path, new)
        new.replace(path)
