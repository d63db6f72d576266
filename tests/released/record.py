"""Writes the recorded part of files/. Run it only with commit 7e9a8e5 first on the path."""

import inspect
import json
import shutil
import subprocess
from pathlib import Path

import numpy as np
import qrsym_formulae

import qrsym

COMMIT = "7e9a8e5"
FILES = Path(__file__).parent / "files"
# Three points inside the domain: a plain one, one of small probabilities, one of large ones.
PROBABILITIES = [
    (0.3, 0.45, 0.7, 0.55, 0.85),
    (2e-3, 0.03, 0.4, 0.01, 0.2),
    (0.97, 0.6, 0.9, 0.8, 0.99),
]
OTHERS = {
    "N": (5, 40, 1),
    "t": (6, 900, 4),
    "q": (0.9, 0.37, 0.999),
    "z": (0.6, 0.999, 0.1),
    "levels": (2, 5, 1),
    "cutoff": (3, 60, 0),
    "decay": (0.98, 0.9999, 0.7),
    "w_0": (0.96, 0.99, 1),
    "tau": (1, 2.5e-4, 3),
}
# Each MODEL with the values that it needs beyond its parameters.
MODELS = {
    "single-heralded": {},
    "double-heralded": {},
    "multiheralded": {"p_1": 0.3, "p_2": 0.45, "p_3": 0.7},
    "multiheralded:rounds=4": {},
    "two-link": {},
    "two-link-double": {},
    "two-link:rounds=2": {},
    "nested": {"p": 0.3, "k": 2},
    "nested:levels=1": {},
    "nested:levels=2,swap_time=level": {},
    "nested:levels=2,swap_time=instant": {},
    "swap-asap:links=2": {},
    "swap-asap:links=2,cutoff=c": {"p": 0.3, "p_s": 0.45, "w_0": 0.96, "decay": 0.98, "c": 3},
    "swap-asap:links=3": {},
    "swap-asap:links=3,cutoff=2": {},
    "multiplexed:memories=2": {},
}
ARGUMENTS = {
    "N": ("matrix-power", "horizon-mean", "horizon-variance"),
    "t": ("latency-pmf", "latency-cdf"),
    "q": ("latency-quantile",),
    "z": ("latency-pgf",),
}
EXPORTED = {
    "two_link": "two-link",
    "nested": "nested:levels=2,swap_time=level",
    "swap_asap": "swap-asap:links=3,cutoff=2",
    "multiplexed": "multiplexed:memories=2",
}


def short(value):
    """Twelve digits of each number."""
    if np.ndim(value):
        return [short(x) for x in value]
    return int(value) if abs(value) < 1e12 and value == int(value) else float(f"{value:.12g}")


def inside(names, which):
    free = iter(PROBABILITIES[which])
    return {name: OTHERS[name][which] if name in OTHERS else next(free) for name in names}


def points(names):
    """The three inner points, then the edges: each probability at 0 and at 1, and all at once."""
    inner = [inside(names, which) for which in range(3)]
    chances = [name for name in names if name.startswith("p") or name in ("decay", "w_0", "z")]
    groups = dict.fromkeys([*((name,) for name in chances), tuple(chances)])
    return inner + [inner[0] | dict.fromkeys(group, end) for group in groups for end in (0, 1)]


def signature(function):
    parameters = inspect.signature(function).parameters.values()
    return {
        "arguments": [x.name for x in parameters],
        "defaults": {x.name: x.default for x in parameters if x.default is not x.empty},
    }


def function_record(module, function):
    names = signature(function)["arguments"]
    rounds = module == "multiheralded"  # whose p is a list
    at = points(["p_1", "p_2", "p_3", *names[1:]] if rounds else names)
    calls = [list(point.values()) for point in at]
    calls = [[x[:3], *x[3:]] for x in calls] if rounds else calls
    return signature(function) | {"calls": [[x, short(function(*x))] for x in calls]}


def model_record(name, at):
    model = qrsym.model(name)
    record = {"parameters": model.parameters, "quantities": model.quantities}
    ordered = not at and not name.startswith("nested")  # no order of its states was documented
    if ordered:
        record |= {"states": list(map(str, model.chain.states)), "pairs": model.chain.pairs}
    at = at or inside(model.parameters, 0)
    values = {}
    for quantity in model.quantities:
        own = {x: OTHERS[x][0] for x, takers in ARGUMENTS.items() if quantity in takers}
        value = model.value(quantity, **at, **own)
        if np.size(value) <= (36 if ordered else 1):
            values[quantity] = [own, short(value)]
    exact = str(model.exact("latency", **at))
    function = signature(model.formula("latency").function())
    return record | {"at": at, "values": values, "exact": exact, "function": function}


def write(name, records):
    """One record a line."""
    records = {"source": f"Written by record.py with qrsym at commit {COMMIT}."} | records
    lines = (f'"{key}":{json.dumps(x, separators=(",", ":"))}' for key, x in records.items())
    (FILES / name).write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")


def main():
    home = Path(qrsym.__file__).parent
    head = subprocess.check_output(["git", "rev-parse", "HEAD"], cwd=home, text=True)
    if not head.startswith(COMMIT):
        raise SystemExit(f"{home} is not commit {COMMIT}.")
    functions = {
        f"{module}.{name}": function_record(module, getattr(getattr(qrsym_formulae, module), name))
        for module in qrsym_formulae.__all__
        for name in getattr(qrsym_formulae, module).__all__
    }
    write("functions.json", functions)
    write("models.json", {name: model_record(name, at) for name, at in MODELS.items()})
    for stem, model in EXPORTED.items():
        text = qrsym.export(model, "toml")
        (FILES / "exported" / f"{stem}.toml").write_text(text, encoding="utf-8")
    shutil.rmtree(FILES / "folder", ignore_errors=True)
    # The families call the parts of the runtime that a small chain does not.
    families = [
        qrsym.Derivation(
            "nested", ("throughput-estimate-1", "latency-cv", "latency-pmf", "latency-quantile")
        ),
        qrsym.Derivation("multiheralded", ("latency-variance",)),
        qrsym.Derivation("swap-asap:links=2,cutoff=c", ("secret-key-rate",)),
    ]
    qrsym.derive([FILES / "purification.toml", *families], FILES / "folder")


if __name__ == "__main__":
    main()
