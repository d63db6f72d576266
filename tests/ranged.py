"""Random protocols with ranges, and their quantities by dense linear algebra on their own states.

Nothing here uses qrsym. A protocol is first a list of rows in Python, which is written both as the
tables of a file and, at one size, as matrices.
"""

import math
import random

import numpy as np

VALUES = {"a": 0.31, "b": 0.17, "g": 0.83}


def subscript(text, **at):
    return eval(text, {}, at)


def random_protocol(seed):
    """Tables for `qrsym.model`, of a shape for which a formula should exist."""
    draw = random.Random(seed)
    shape = draw.choice(["climb", "climb", "birth-death", "constant", "phases", "countdown"])
    rates = draw.random() < 0.35
    varying = shape in ("climb", "birth-death", "countdown") and draw.random() < 0.6

    def weight():
        constant = draw.choice(["a", "b", "a*b", "1/5", "(1-a)/2"])
        factor = draw.choice(["1/(k+1)", "(k+1)/(k+2)", "g**k", "(n-k+1)/(n+1)", "1"])
        return f"({constant})/3*({factor if varying else 1})"

    stems = ["x", "y"] if shape == "phases" else ["x"]
    delivers = draw.choice(["done", "done", "got[{}]"]) if shape != "birth-death" else "done"
    rows = {"empty": {"x[n]" if shape == "countdown" else "x[1]": "a"}}
    for stem in stems:
        row = {f"{draw.choice(stems) if stem == 'y' else stem}[k+1]": weight()}
        if shape == "countdown":
            row = {"x[k-1]": weight()}
        if shape in ("birth-death", "constant"):
            row["x[k-1]"] = weight()
        if shape == "phases":
            row["y[k]" if stem == "x" else "x[k]"] = weight()
        if shape != "birth-death":
            row |= {x: weight() for x in ("empty", delivers.format("k")) if draw.random() < 0.7}
        rows[f"{stem}[k = 1..n]"] = row
        rows[f"{stem}[n+1]"] = {"done": "b", draw.choice(["empty", f"{stem}[n]"]): "a"}
    rows["x[0]"] = {draw.choice(["empty", "x[1]"]): "a", "done": "b/2"}
    if not rates:
        for name, row in rows.items():
            stay = name.replace("k = 1..n", "k")
            onward = shape in ("climb", "countdown") and "=" in name and draw.random() < 0.5
            row[next(iter(row)) if onward else stay] = "rest"
    success = {"done": 1} | ({"got[k = 1..n]": 1} if delivers != "done" else {})
    tables = {"start": "empty", "success": success, "rates" if rates else "transitions": rows}
    if draw.random() < 0.4:  # a delivery that does not restart
        rows["done"] = {"x[1]": "1/2", "empty": "1/2"}
        success["done"] = draw.choice([1, 2])
    if not rates and draw.random() < 0.4:
        tables["duration"] = {"x[k = 1..n]": draw.choice(["2", "g", "k"]), "empty": "1/2"}
    if shape != "birth-death" or not varying:
        tables["werner"] = {"x[k = 1..n]": "g"} if not rates else {"done": "g"}
        if delivers != "done" and draw.random() < 0.7:
            tables["werner"] = {"got[k = 1..n]": "g**k"}
    tables["rewards"] = {"cost": {"x[k = 0..n]": draw.choice(["k", "1", "k**2", "g**k", "n-k"])}}
    return tables


def each_state(name, n):
    """Each state of a name, with its index."""
    stem, _, inside = name.rstrip("]").partition("[")
    if "=" not in inside:
        return [(state_of(name, n, None), None)]
    low, high = (subscript(x, n=n) for x in inside.split("=")[1].split(".."))
    return [(f"{stem}[{k}]", k) for k in range(low, high + 1)]


def state_of(name, n, k):
    stem, _, inside = name.rstrip("]").partition("[")
    return f"{stem}[{subscript(inside, n=n, k=k)}]" if inside else name


def by_state(table, n, values):
    return {
        state: float(subscript(str(entry), n=n, k=k, **values))
        for name, entry in table.items()
        for state, k in each_state(name, n)
    }


def quantities(tables, n, values=VALUES):
    """The quantities of such tables at the size n, and the share of time of each state."""
    rates = "rates" in tables
    rows = {}
    for name, row in tables["rates" if rates else "transitions"].items():
        for state, k in each_state(name, n):
            entries = {x: subscript(y, n=n, k=k, **values) for x, y in row.items() if y != "rest"}
            entries |= {x: 1 - sum(entries.values()) for x, y in row.items() if y == "rest"}
            rows[state] = [(state_of(x, n, k), y) for x, y in entries.items()]
    delivered, durations = (by_state(tables.get(x, {}), n, values) for x in ("success", "duration"))
    for state in delivered.keys() - rows.keys():
        rows[state], durations[state] = rows["empty"], durations.get("empty", 1)
    states = list(rows)

    def vector(table, default):
        return np.array([table.get(x, default) for x in states], float)

    weights = np.zeros((len(states), len(states)))
    for state, row in rows.items():
        for target, weight in row:
            weights[states.index(state), states.index(target)] += weight
    moves = weights / weights.sum(1, keepdims=True)
    time = 1 / weights.sum(1) if rates else vector(durations, 1)
    spread = time**2 if rates else 0 * time
    pairs, cost = vector(delivered, 0), vector(by_state(tables["rewards"]["cost"], n, values), 0)
    identity = np.eye(len(states))

    def moments(stays, reward, variance):
        mean = np.linalg.solve(identity - stays, reward)
        square = np.linalg.solve(
            identity - stays, reward**2 + variance + 2 * reward * (stays @ mean)
        )
        return mean[0], square[0] - mean[0] ** 2

    waiting, cycle = moves * (pairs == 0), moves * (1 - identity[0])
    visits = np.linalg.inv(identity - cycle)[0]
    rate = visits @ pairs / (visits @ time)
    latency, variance = moments(waiting, time, spread)
    found = {
        "latency": latency,
        "latency-variance": variance,
        "throughput": rate,
        "throughput-variance": moments(cycle, pairs - rate * time, rate**2 * spread)[1]
        / (visits @ time),
        "cost-total": moments(waiting, cost, 0)[0],
        "cost-average": visits @ (time * cost) / (visits @ time),
    }
    if "werner" in tables:
        aged = cycle * vector(by_state(tables["werner"], n, values), 1)
        fresh = identity[0] + (visits * (pairs > 0)) @ aged
        intact = np.linalg.solve((identity - aged * (pairs == 0)[:, None]).T, fresh)
        found["werner"] = intact @ pairs / (visits @ pairs)
    assert all(map(math.isfinite, found.values()))
    return found, dict(zip(states, visits * time / (visits @ time), strict=True))
