"""Prints requirements.txt with each dependency at the lowest version that pyproject.toml states."""

import re
import tomllib
from pathlib import Path

root = Path(__file__).parents[1]
locked = (root / "requirements.txt").read_text(encoding="utf-8").lower().split()
pins = dict(line.split("==") for line in locked)
project = tomllib.loads((root / "pyproject.toml").read_text(encoding="utf-8"))["project"]
for dependency in project["dependencies"]:
    if not (floor := re.match(r"([\w.-]+)>=([\w.]+)", dependency)):
        raise SystemExit(f"pyproject.toml: give {dependency} a lowest version, as NAME>=VERSION.")
    pins[floor[1].lower()] = floor[2]
print(*(f"{name}=={version}" for name, version in pins.items()), sep="\n")
