"""Reads a printed formula as a person would, with no code of qrsym's, and gives its value.

Each symbol may have one meaning only: a parameter, a constant, a function or a named part.
"""

import math
import re

BAR = "\u0304"


def _entropy(x):
    return -x * math.log2(x) - (1 - x) * math.log2(1 - x)


_FUNCTIONS = {x: getattr(math, x) for x in ("exp", "log", "log2", "sqrt", "floor", "ceil", "acos")}
_FUNCTIONS |= {"max": max, "pi": math.pi, "e": math.e}
_FUNCTIONS |= dict.fromkeys(["δ", "KroneckerDelta"], lambda x, y: float(math.isclose(x, y)))
_FUNCTIONS |= dict.fromkeys(["O", "BigO"], lambda _: 0.0)


def _value(right, legend, values):
    """The legend's lines define parts, functions and bars. None may define a parameter again."""
    bodies, barred, known = {}, set(), dict(_FUNCTIONS)
    for left, body in legend:
        if call := re.fullmatch(r"(\w+)\((\w+)\)", left):
            assert not {*call.groups()} & {*values}, f"{left} holds a parameter"
            known[call[1]] = eval(f"lambda {call[2]}: {body}", dict(_FUNCTIONS))
        elif BAR in left:
            name = left.replace(BAR, "")
            assert body.replace(" ", "") == f"1-{name}"
            barred |= {name} if name in values else set(values)
        else:
            assert left not in values and left not in bodies, f"{left} is defined twice"
            bodies[left] = body

    class Names(dict):
        def __missing__(self, name):
            return self.setdefault(name, value(bodies[name]))

    def complement(found):
        assert found[1] + found[2] in barred, f"{found[0]} is not defined"
        return f"(1 - {found[1]}{found[2]})"

    def value(body):
        body = re.sub(rf"(\w){BAR}(\w*)", complement, body)
        return eval(re.sub(r"\blambda\b", "_lambda", body).replace("^", "**"), {}, names)

    names = Names(known | values, _lambda=values.get("lambda"))
    return value(right), {x[0] + BAR + x[1:] for x in barred}


def read_text(text, values):
    """The value, the symbols on the left, and the barred symbols that the legend defines."""
    first, *rest = (x.removeprefix("where").strip().rpartition(" = ") for x in text.splitlines())
    value, bars = _value(first[2], [(left, right) for left, _, right in rest], values)
    left = re.sub(r"Var|Pr|lim|E\[|_iid|∂\w+|success|tau_", " ", first[0])
    return value, set(re.findall(f"[A-Za-zπστ][{BAR}\u0303]?′*(?:_[A-Za-z0-9]*)?", left)), bars


_TOKEN = re.compile(r"\\mathrm\{\w+\}|\\[A-Za-z]+|[0-9]+|\S")
_OPENERS = {"(": ")", "[": "]", "{": "}", r"\lfloor": r"\rfloor"}
_CALLS = {r"\exp": "exp", r"\ln": "log", r"\max": "max", r"\arccos": "acos", r"\sqrt": "sqrt"}
_CALLS |= {r"\log": "log2", r"\mathrm{O}": "O", r"\mathcal": "BigO"}


class _Latex:
    """Turns LaTeX into the text above. `names` maps each typeset parameter to a plain name."""

    def __init__(self, source, names, functions):
        self.tokens, self.names, self.functions = _TOKEN.findall(source)[::-1], names, functions

    def until(self, end=None):
        text = ""
        while self.tokens and self.tokens[-1] != end:
            if self.tokens[-1] in "+-/,":
                text += self.tokens.pop()
            else:
                text += "*" * bool(text and text[-1] not in "+-/,") + self.power()
        del self.tokens[-1:]
        return text

    def power(self):
        base = self.factor()
        return f"{base}**{self.factor()}" if self.take("^") else base

    def take(self, token):
        return self.tokens[-1:] == [token] and self.tokens.pop()

    def raw(self):
        """A group as it was typed."""
        text = self.tokens.pop()
        while text.count("{") > text.count("}"):
            text += self.tokens.pop()
        return text

    def factor(self):
        token = self.tokens.pop()
        if token in _OPENERS:
            return "floor" * (token == r"\lfloor") + f"({self.until(_OPENERS[token])})"
        if token == r"\frac":
            return f"({self.factor()}/{self.factor()})"
        if token in _CALLS:
            _ = (token == r"\mathcal" or self.take("_")) and self.raw()
            return _CALLS[token] + self.factor()
        if token.isdigit():
            return token
        if token == r"\delta" and token not in self.names and self.take("_"):
            return "δ" + self.factor()
        if token == r"\delta" and self.tokens[-3:] == [r"\mathrm{K}", "{", "^"]:
            del self.tokens[-5:]
            return "KroneckerDelta" + self.factor()
        bar = BAR * (token == r"\bar")
        symbol = (self.raw()[1:-1] if bar else token) + (f"_{self.raw()}" if self.take("_") else "")
        name = self.names.get(symbol) or re.sub(r"\\mathrm|[\\{}]", "", symbol)
        if name in self.functions:
            return name + self.factor()
        return name[0] + bar + name[1:]


def read_latex(latex, values, names):
    """The value. `names` maps the LaTeX of each parameter to its key in `values`."""
    spacing = (
        r"\\(begin|end)\{\w+\}|\\text\{where\}\\ |\\(quad|cdot|times|left|right|big+[lr])|\\[\\,]|&"
    )
    source = re.sub(spacing, " ", latex).replace(r"\Pr(L=", "(").replace(r"\Pr(L'=", "(")
    _, *pieces = source.split("=")
    rights = [x.rpartition(",")[0] for x in pieces[:-1]] + pieces[-1:]
    lefts = [x.rpartition(",")[2].strip() for x in pieces[:-1]]
    functions = {re.sub(r"\\mathrm|[\\{}]", "", x.partition("(")[0]) for x in lefts if "(" in x}
    first, *bodies = (_Latex(x, names, functions).until() for x in rights)
    lefts = [_Latex(x, names, functions).until() for x in lefts]
    return _value(first, list(zip(lefts, bodies, strict=True)), values)[0]
