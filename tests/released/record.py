"""Writes the recorded files of a release. Run it with a checkout of that release on the path."""

import contextlib
import inspect
import json
import operator
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import qrsym_formulae

import qrsym

CHECKOUT = Path(qrsym.__file__).parents[1]
COMMIT = subprocess.check_output(["git", "rev-parse", "HEAD"], cwd=CHECKOUT, text=True)[:7]
FIRST = Path(__file__).resolve().parent / "files"
FILES = FIRST if COMMIT == "7e9a8e5" else FIRST.parent / COMMIT / "files"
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
    "c": (3, 60, 0),
    "t_a": (2, 1, 5),
    "t_b": (3, 4, 1),
    "length": (2.5, 10, 1),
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

# What 701c38d added.
NEW_MODELS = {
    "ideal-swap:links=3": {},
    "ideal-swap:links=2,unequal=yes": {},
    "inputs/timed.toml": {},
    "inputs/rates.toml": {},
    "inputs/mixed.toml": {},
    "inputs/trap.toml": {},
    "inputs/arithmetic.toml": {},
    "inputs/uneven.toml": {},
    "inputs/distilled.toml": {"p": 0.2, "w_0": 0.9, "decay": 0.95, "p_s": 0.5, "c": 1},
}
NEW_EXPORTED = {
    "two_link": "two-link",
    "nested": "nested:levels=1",
    "swap_asap": "swap-asap:links=3,cutoff=2",
    "ideal_swap": "ideal-swap:links=3",
    **{stem: f"inputs/{stem}.toml" for stem in ("timed", "rates", "mixed", "uneven")},
}
METHODS = {
    "Model": "formula value digits exact",
    "Formula": "latex text sympy mathematica python function series diff",
    "Chain": "from_rule from_matrix accessible period stationary fundamental hitting_mean "
    "hitting_variance return_time",
}
LINK = "--at p_l=0.1 --at p_r=0.2"
TIMED = "--at p_a=1/4 --at p_b=1/5 --at t_a=2 --at t_b=1/2"
UNEVEN = "--at p_a=0.3 --at p_b=0.4 --at p_s=0.5"
COMMANDS = [
    "show two-link latency --at p_l=p --at p_r=p --series p=0",
    "show two-link latency --at p_l=p --at p_r=p --series p=0 --terms 3",
    "show swap-asap:cutoff=c latency --series p=0 --terms 1",
    "show single-heralded latency-cv --series p=1",
    "show single-heralded latency --at 'p=exp(-L/22)' --series L=0 --terms 3",
    "show single-heralded latency --series p=1/2 --terms 3",
    "show double-heralded latency --diff p_1",
    "show double-heralded latency --diff p_1 --diff p_2",
    "show double-heralded latency --diff p_1 --diff p_1",
    "show two-link latency --at p_l=p --at p_r=p --diff p --series p=0",
    "show swap-asap:cutoff=c fidelity --diff decay",
    "show ideal-swap:links=3 werner",
    "show inputs/timed.toml latency-variance",
    "show inputs/timed.toml werner",
    "show inputs/rates.toml throughput-variance",
    "show inputs/uneven.toml latency --at c=2",
    "eval single-heralded latency --at 'p=10^(-L/50)' --at L=25 --diff L",
    "eval single-heralded latency --at p=1 --diff p",
    f"eval two-link latency {LINK} --at p_s=1 --diff p_s --exact",
    f"eval two-link fidelity {LINK} --at p_s=0.5 --at decay=0.9 --diff decay",
    f"eval inputs/uneven.toml latency {UNEVEN} --at c=4 --diff p_a",
    f"eval inputs/timed.toml werner {TIMED} --at decay=0.9 --at w_0=1 --exact",
    f"eval inputs/timed.toml latency-quantile {TIMED} --at q=0.9 --at tau=3",
    "eval inputs/rates.toml latency-cdf --at gain=0.5 --at t=2.5",
    "eval inputs/fibre.toml secret-key-rate --at tau=length/speed",
    "eval inputs/fibre.toml latency-quantile --at q=0.9 --at tau=length/speed",
    "eval inputs/fibre.toml fidelity --at length=20 --success half",
    "eval inputs/distilled.toml werner --success better --at p=0.2 --at w_0=0.9 --at decay=0.95 "
    "--exact",
    "eval ideal-swap:links=200 werner --at p=0.01 --at decay=0.9999",
    "eval nested fidelity --at levels=5 --at p=0.1 --at p_s=0.5 --at decay=0.9999",
    "eval single-heralded latency-cdf --at p=0.1 --at t=inf",
    "eval single-heralded latency-cdf --at p=0.1 --at 't=floor(T/tau)' --at T=1 --at tau=0.3",
    "eval inputs/counts.csv latency --layout edges,counts --exact",
    "eval inputs/transposed.csv latency --layout transposed --at p=0.5 --exact",
    "eval inputs/generator.csv latency --exact",
    "eval inputs/generator.csv latency --layout names-both,rates --exact",
    "eval inputs/edges.csv latency --layout edges,rates --exact",
    "eval inputs/top.csv latency --layout names-top --exact",
    "eval inputs/left.csv latency --layout names-left --exact",
    "eval inputs/bare.txt latency --layout no-names --exact",
    "optimize swap-asap latency --over cutoff=0:200 --at p=0.1 --at p_s=0.5 --at decay=0.99 "
    "--require 'fidelity>=0.95'",
    "optimize swap-asap secret-key-rate --over cutoff=0:500 --at p=0.01 --at p_s=0.5 "
    "--at decay=0.995",
    "optimize nested throughput --over levels=1:4 --at 'p=10^(-L/2^levels/50)' --at L=400 "
    "--at p_s=0.5",
    "optimize double-heralded latency --over x=0.05:0.95 --at p_1=x --at p_2=1-x",
    "optimize single-heralded latency --over p=0.1:0.5 --maximize",
    "optimize single-heralded throughput --over p=0.1:0.9 --minimize --require '2<=latency<=4'",
    "optimize single-heralded latency --over p=0.1:0.9 --require 'latency-cdf<=0.75' --at t=2 "
    "--require 'throughput>0.2'",
    "optimize inputs/timed.toml throughput --over t_a=1:4 --over p_a=0.1:0.5 --at p_b=0.2 "
    "--at t_b=1",
    f"optimize inputs/uneven.toml secret-key-rate --over c=0:12 {UNEVEN} --at w_a=1 --at decay=0.9",
]
SUFFIXES = {"show": " --format sympy", "eval": "", "optimize": " --json"}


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


def function_records():
    return {
        f"{module}.{name}": function_record(module, getattr(getattr(qrsym_formulae, module), name))
        for module in qrsym_formulae.__all__
        for name in getattr(qrsym_formulae, module).__all__
    }


def export(models):
    for stem, model in models.items():
        text = qrsym.export(model, "toml")
        (FILES / "exported" / f"{stem}.toml").write_text(text, encoding="utf-8")


def record_7e9a8e5():
    write("functions.json", function_records())
    write("models.json", {name: model_record(name, at) for name, at in MODELS.items()})
    export(EXPORTED)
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


def new_model_record(name, at, old):
    """The model's names, and the values that the first release's record does not hold."""
    model = qrsym.model(name)
    at = at or inside(model.parameters, 0)
    values = {}
    for quantity in (x for x in model.quantities if x not in old.get("values", ())):
        own = {x: OTHERS[x][0] for x, takers in ARGUMENTS.items() if quantity in takers}
        # The order of the states is documented only for a chain in a file.
        ordered = Path(name).stem in ("timed", "rates", "mixed", "trap", "arithmetic")
        if ordered or quantity not in (
            "matrix",
            "stationary",
            "fundamental",
            "matrix-power",
            "occupancy",
        ):
            with contextlib.suppress(qrsym.InputError):  # a refusal may later become an answer
                values[quantity] = [own, short(model.value(quantity, **at, **own))]
    return {
        "parameters": model.parameters,
        "quantities": model.quantities,
        "at": at,
        "values": values,
    }


def described(function):
    """Each argument's name and kind, and then its default: as text if it is plain, or else null."""
    arguments = []
    for x in inspect.signature(function).parameters.values():
        plain = isinstance(x.default, int | float | str | tuple | None)
        default = [] if x.default is x.empty else [repr(x.default) if plain else None]
        arguments.append([x.name, x.kind.name, *default])
    return arguments


def output(line):
    words = [sys.executable, "-m", "qrsym", *shlex.split(line)]
    return subprocess.check_output(words, text=True).strip()


def record_701c38d():
    old = json.loads((FIRST / "functions.json").read_bytes())
    records = function_records().items()
    write(
        "functions.json",
        {x: new for x, new in records if new["arguments"] != old.get(x, {}).get("arguments")},
    )
    old = json.loads((FIRST / "models.json").read_bytes())
    models = MODELS | NEW_MODELS | {"nested": MODELS["nested"] | {"decay": 0.98}}
    write("models.json", {x: new_model_record(x, at, old.get(x, {})) for x, at in models.items()})
    names = [x for x in qrsym.__all__ if x not in (*METHODS, "InputError")]
    names += [f"{owner}.{x}" for owner, methods in METHODS.items() for x in methods.split()]
    write("signatures.json", {x: described(operator.attrgetter(x)(qrsym)) for x in names})
    lines = [line + SUFFIXES[line.split()[0]] for line in COMMANDS]
    write("commands.json", {line: output(line) for line in lines})
    export(NEW_EXPORTED)
    derive_folder()


def derive_folder():
    shutil.rmtree("folder", ignore_errors=True)
    # Together these call every part of the runtime that a derived module can call.
    distribution = ("latency-pmf", "latency-quantile", "latency-pgf")
    quantities = {
        "inputs/timed.toml": ("latency", "fidelity", "secret-key-rate"),
        "inputs/rates.toml": ("throughput", "latency-cdf", "latency-quantile"),
        "inputs/trap.toml": ("throughput-variance", "latency-cv", "occupancy"),
        "inputs/arithmetic.toml": ("latency",),
        "single-heralded": (
            *("matrix-power", "horizon-mean", "horizon-variance", "latency-cdf", *distribution),
        ),
        "ideal-swap:links=100": ("latency", "latency-variance", "werner", *distribution),
        "ideal-swap:links=11,unequal=yes": ("latency", "latency-variance", *distribution),
        "nested": ("latency", "latency-cv", "throughput-estimate-1", *distribution[:2]),
        "multiheralded": ("latency-variance",),
        "swap-asap:links=2,cutoff=c": ("secret-key-rate",),
    }
    printed = ("throughput", "fidelity", "latency-cdf", "throughput-estimate-1")
    derivations = [
        qrsym.Derivation(
            qrsym.model(model), names, unprinted=[x for x in names if x not in printed]
        )
        for model, names in quantities.items()
    ]
    qrsym.derive(derivations, "folder")


def main():
    releases = {"7e9a8e5": record_7e9a8e5, "701c38d": record_701c38d}
    if COMMIT not in releases:
        raise SystemExit(f"{CHECKOUT} is not a release.")
    names = subprocess.check_output(["git", "ls-files"], cwd=CHECKOUT / "generated", text=True)
    (FILES / "generated.txt").write_text(names, encoding="utf-8")
    with contextlib.chdir(FILES):
        releases[COMMIT]()


if __name__ == "__main__":
    main()
