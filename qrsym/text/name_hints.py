"""Hints for the error message about an unknown key, parameter, option or argument.

There are two kinds. If the name is a common synonym, such as "coherence_time", the table `_TERMS`
says how qrsym writes that concept in the place where the name stood. If the name is a typing error,
the valid name is found by its edit distance (Damerau–Levenshtein).

A name that merely looks like a valid one gets no hint. Following such a hint, from "delay" to
"decay" say, would give a valid model of something else.
"""

import re
from collections.abc import Callable, Collection, Iterable
from functools import wraps
from inspect import signature
from typing import Literal, NamedTuple

from qrsym.text.python_wording import worded_for_caller

# Where a name stood: in a [pairs.NAME] table of a protocol file, at the top of a file that
# describes a tree or a chain, after --at, or among the options of a model.
type Place = Literal["pair", "tree", "chain", "parameter", "option"]


class Term(NamedTuple):
    """A concept that has many names, and how to write it in each `Place`, if it can stand there.

    In the texts, {x} is replaced by the name that the user wrote.
    """

    names: str  # a regular expression for the whole name, in lower case and without underscores
    meaning: str  # the subject of the hint's sentence
    pair: str = ""
    tree: str = ""
    chain: str = ""
    parameter: str = ""  # NAME or NAME=EXPRESSION
    option: str = ""  # MODEL:OPTION=VALUE
    remark: str = ""  # a sentence that follows the hint for a parameter or an option


_PROB = "(p|q|eta|pr|prob|probability|probabilities|chance|succ|success|efficiency)"
_COUNT = "(n|num|number|numberof)?"
_LINK = "(gen|generation|link|ent|entanglement|herald|heralding|elem|elementary|attempt)"
_TIME = "(t|times?|durations?|delays?)"

# The first that matches is taken, so "coherence_time" is found before "time".
_TERMS = (
    Term(
        ".*(cutoff|timeout|deadline).*|(t|n|tau)?cut(time)?|max(imum)?(age|wait|stor).*|tmax|ttl",
        "A cut-off, the most steps that a pair may wait,",
        pair="cutoff = STEPS, in the swap or distill that the pair waits for",
        chain="one state for each age of the pair, since only a tree has a key for it",
        parameter="cutoff",
        option="swap-asap:cutoff=STEPS",
    ),
    Term(
        "t2.*|(t|tau)deph.*|dephas.*(time|t2)",
        "A memory's dephasing time {x}, in steps,",
        pair='decay = { dephasing = "exp(-1/{x})" }, in the operation that the pair waits for',
        chain='STATE = { dephasing = "exp(-1/{x})" } under [werner], for each state in which a '
        "pair waits a step",
        parameter="decay=exp(-1/{x})",
        remark="A bundled model then needs the option noise=dephasing.",
    ),
    Term(
        "dephas(e|ing)(noise|factor|rate)?|phase(damping|flip|noise)",
        "Dephasing",
        pair="decay = { dephasing = FACTOR }, in the swap or distill that the pair waits for",
        chain="STATE = { dephasing = FACTOR } under [werner], for each state in which a pair waits",
        option="two-link:noise=dephasing",
    ),
    Term(
        "(.*coherence|decay|depol.*)rate|gamma",
        "A memory's rate of decay {x}, per step,",
        pair='decay = "exp(-{x})", in the swap or distill that the pair waits for',
        chain='STATE = "exp(-{x})" under [werner], for each state in which a pair waits a step',
        parameter="decay=exp(-{x})",
    ),
    Term(
        ".*(coherence|lifetime).*|(t|tau)(c|coh|mem|memory|decay|dec|depol|[12].*)"
        "|(coh|mem|memory|decay|depol.*)(time|t[12])",
        "A depolarising memory's coherence time {x}, in steps,",
        pair='decay = "exp(-1/{x})", in the swap or distill that the pair waits for',
        chain='STATE = "exp(-1/{x})" under [werner], for each state in which a pair waits a step',
        parameter="decay=exp(-1/{x})",
    ),
    Term(
        f"(?!infid).*fidelit(y|ies).*|(f|fid)(0|new|init|initial|{_LINK})?",
        "The fidelity {x} of a new pair",
        pair='werner = "(4*{x} - 1)/3" or werner = { fidelity = "{x}" }, in the link',
        chain='STATE = "(4*{x} - 1)/3" under [werner], for the success state',
        parameter="w_0=(4*{x} - 1)/3",
    ),
    Term(
        f".*werner.*|w(0|new|init|initial|{_LINK})?|visibility",
        "The Werner parameter of a new pair",
        pair="werner = VALUE",
        chain="STATE = VALUE under [werner], for the success state",
        parameter="w_0",
    ),
    Term(
        "decay(factor)?|(memory)?noise|depolari[sz].*",
        "The factor by which a step of waiting multiplies the Werner parameter",
        pair="decay = FACTOR, in the swap or distill that the pair waits for",
        chain="STATE = FACTOR under [werner], for each state in which a pair waits a step",
        parameter="decay",
        remark="The kind of noise is an option of those models, as in two-link:noise=dephasing.",
    ),
    Term(
        f"(swap|swapping|bsm){_TIME}|{_TIME}(swap|bsm)",
        "The time that a swap takes",
        pair="time = STEPS, in the swap",
        chain="STATE = TIME under [duration]",
        option="nested:swap_time=distance, level or instant",
    ),
    Term(
        f"{_PROB}+(swap|swapping|sw|bsm|bell)|(swap|swapping|bsm){_PROB}+|ps",
        "The probability that a swap succeeds",
        pair="p = PROBABILITY, in the swap",
        chain='NEXT = "probability" under [transitions.STATE]',
        parameter="p_s",
    ),
    Term(
        f"{_PROB}+(d|dist|distil.*|pur|purif.*)|(distil|purif).*{_PROB}",
        "The probability that a distillation succeeds",
        pair="p = FACTOR, in the distill. It multiplies (1 + w_a w_b)/2, which is already counted",
        chain='NEXT = "probability" under [transitions.STATE]',
    ),
    Term(
        "(entanglement)?(purif.*|distil+(ation|ing))|bbpssw|dejmps",
        "A distillation, or purification,",
        pair='distill = ["A", "B"], with method = "bbpssw" or "dejmps"',
    ),
    Term(
        "bell(diagonal)?(state|pair|coefficients|vector)?",
        "A Bell-diagonal pair",
        pair="werner = { bell = [p_I, p_X, p_Y, p_Z] }, in the link",
        chain="STATE = { bell = [p_I, p_X, p_Y, p_Z] } under [werner], for the success state",
    ),
    Term(
        "(entanglement)?swapping|bsm|join|merge|connect",
        "An entanglement swap",
        pair='swap = ["A", "B"]',
    ),
    Term(
        f"{_PROB}+(g|0|e|{_LINK})?|{_LINK}{_PROB}+|transmi(ssivity|ttance|ssion)",
        "The probability that an attempt at a link succeeds",
        pair="p = PROBABILITY, in the link. The p of a swap or a distill is its own probability",
        chain='NEXT = "probability" under [transitions.STATE]',
        parameter="p",
    ),
    Term(
        f"{_PROB}?(loss|fail|failure){_PROB}?",
        "The probability {x} that an attempt fails",
        pair='p = "1 - {x}"',
        parameter="p=1 - {x}",
    ),
    Term(
        "(link|fib(re|er))?(length|distance)(km)?|l0?",
        "A link's length {x}, in a fibre of attenuation length L_att,",
        pair='p = "exp(-{x}/L_att)"',
        parameter="p=exp(-{x}/L_att)",
    ),
    Term(
        f"(step|round|cycle|clock|slot|hold|holding|sojourn|dwell|comm.*|{_LINK})?{_TIME}(step)?"
        f"|t(step|round|cycle|comm|{_LINK})|dt|period",
        "The time that one attempt or step takes",
        pair="time = STEPS",
        chain="STATE = TIME under [duration]",
        parameter="tau",
    ),
    Term(
        f"{_COUNT}(links|segments|hops)",
        "The number of links",
        parameter="links",
        option="swap-asap:links=N, or for 2^K links nested:levels=K",
    ),
    Term(
        f"{_COUNT}(nodes|repeaters|stations)",
        "The size of a chain of N links, N + 1 nodes and N - 1 repeaters",
        option="swap-asap:links=N, or for 2^K links nested:levels=K",
    ),
    Term(
        f"{_COUNT}(nesting)?levels|nesting(level|depth)?|depth",
        "The number of nesting levels",
        option="nested:levels=K",
    ),
    Term(
        f"{_COUNT}(memories|modes|qubits|slots)|multiplexing",
        "The number of memories at each end of a link",
        option="multiplexed:memories=M",
    ),
    Term(
        "type|kind|operation|op|inputs?|children|left|right|ctmc|dtmc|generator|intensit(y|ies)",
        "The kind of a state or a pair",
        pair='swap = ["A", "B"] or distill = ["A", "B"]. A pair with neither is a link',
        chain="[transitions.STATE] for probabilities, or [rates.STATE] for rates",
    ),
    Term("states?|edges|matrix", "Each state", chain="a table [transitions.STATE]"),
    Term("(init|initial|begin|first|start)(state)?", "The first state", chain='start = "NAME"'),
    Term(
        "(target|goal|final|end|accept|accepting|absorbing|success|output|root|result)(state)?s?",
        "What counts as a delivery",
        tree='deliver = "NAME"',
        chain='success = "NAME"',
    ),
    Term(
        "param(eter)?s|constants|values|variables",
        "The value of a parameter",
        tree="NAME = NUMBER under [defaults]",
        chain="NAME = NUMBER under [defaults]",
    ),
)
# A misspelling is matched against these too, since "dealy" is nearer to delay than to decay.
_COMMON = ("duration", "delay", "fidelity", "coherence_time", "probability", "purify", "cutoff")
_SYMBOLS = {"fidelity": "F", "length": "L", "distance": "L"}  # shorter names to use for {x}
# The arguments of quantities, such as the t of latency-cdf, and their synonyms. These must not be
# mistaken for parameters of the model.
_ARGUMENTS = {"t": ("time", "steps"), "N": ("steps", "horizon"), "q": ("probability", "quantile")}


def hint(name: str, valid: Collection[str], place: Place | None = None) -> str:
    """A sentence that leads from an unknown name to what was meant, or "" if there is none."""
    if place == "parameter":
        for argument, others in _ARGUMENTS.items():
            if argument in valid and _folded(name) in (argument.lower(), *others):
                return f'Did you mean "{argument}", at which the quantity is taken?'
        if name in _ARGUMENTS:
            place = None
    if place and _folded(name) not in map(_folded, valid) and (advice := usage(name, place, valid)):
        return advice
    common = [x for x in _COMMON if place and x not in valid]
    meant = misspelt(name, [*valid, *common])
    if place and meant in common:
        return usage(meant, place, valid)
    return f'Did you mean "{meant}"?' if meant else ""


def hinting[**P, R](place: Place) -> Callable[[Callable[P, R]], Callable[P, R]]:
    """A decorator that adds a hint to the TypeError for an unknown keyword argument."""

    def decorate(function: Callable[P, R]) -> Callable[P, R]:
        valid = [*signature(function).parameters]

        @wraps(function)
        def checked(*arguments: P.args, **keywords: P.kwargs) -> R:
            if wrong := [x for x in keywords if x not in valid]:
                name = wrong[0]
                cause = f'{function.__name__}() takes no argument "{name}".'
                parts = (cause, hint(name, valid, place), f"Valid: {', '.join(valid)}.")
                raise TypeError(worded_for_caller(" ".join(filter(None, parts))))
            return function(*arguments, **keywords)

        return checked

    return decorate


def usage(name: str, place: Place, valid: Collection[str] = ()) -> str:
    """A sentence on how to write the concept that `name` means in this place, or "" if unknown."""
    if name == "T" or not (term := _term(name)):  # T is a coherence time as often as a duration
        return ""
    if place in ("parameter", "option"):
        advice = _as_argument(term, place, valid)
    elif place == "tree" and term.pair and not term.tree:
        advice = f"is written under [pairs.NAME] as {term.pair}"
    else:
        form = {"pair": term.pair, "tree": term.tree, "chain": term.chain}[place]
        advice = f"is written as {form}" if form else ""
    symbol = _SYMBOLS.get(_folded(name), re.sub(r"\W", "_", name))
    remark = term.remark if place in ("parameter", "option") else ""
    return f"{term.meaning} {advice}. {remark}".replace("{x}", symbol).strip() if advice else ""


def _term(name: str) -> Term | None:
    """The first term that matches. A long name is skipped, since matching it could be slow."""
    key = _folded(name)
    return next((x for x in _TERMS if len(key) < 40 and re.fullmatch(x.names, key)), None)


def _as_argument(term: Term, place: Place, valid: Collection[str]) -> str:
    """The end of a sentence on how to give the term as a parameter or an option of a model."""
    name, _, expression = term.parameter.partition("=")
    # A model may have one p for each link or round.
    own = [x for x in valid if x == name or (name == "p" and re.fullmatch(r"p_[lr]?\d*", x))]
    flags = [f'--at "{x}={expression}"' if expression else f"--at {x}=VALUE" for x in own or [name]]
    if own and place == "parameter":
        return f"is given as {' and '.join(flags[:4])}{' and so on' if flags[4:] else ''}"
    if term.option:
        return f"is an option of the models that have it, as in {term.option}"
    if not name:
        return ""
    if place == "option":
        return f"is not an option, but a parameter of the models that have it: {flags[0]}"
    return f"enters the bundled models through {name}, which is not a parameter here"


def misspelt(name: str, names: Iterable[str]) -> str | None:
    """The one valid name that `name` misspells by one edit, or by two in a long word, if any.

    Short names, digits, subscripts and negations tell different things apart. So p_l is not taken
    for a misspelling of p_s, nor infidelity for one of fidelity.
    """
    key, labels = _folded(name), _labels(name)
    spellings = {x: _folded(x) for x in names}
    for edits, shortest in ((0, 0), (1, 4), (2, 8)):  # one edit from 4 letters, two from 8
        near = [
            x
            for x, other in spellings.items()
            if max(len(key), len(other)) >= shortest
            and _within_edits(key, other, edits)
            and (not edits or _labels(x) == labels)
            and key not in (f"in{other}", f"un{other}")
            and other not in (f"in{key}", f"un{key}")
        ]
        if near:
            return near[0] if len(near) == 1 else None
    return None


def _folded(name: str) -> str:
    """The name in lower case, without hyphens, underscores or spaces."""
    return re.sub(r"[-_\s]", "", name.casefold())


def _labels(name: str) -> list[str]:
    """The numbers in a name, and the letters that stand alone, such as the p and l of p_l."""
    return re.findall(r"\d+|(?<![^\W\d_])[^\W\d_](?![^\W\d_])", name.casefold())


def _within_edits(a: str, b: str, edits: int) -> bool:
    """Whether at most `edits` insertions, deletions, changes or swaps of letters turn a into b."""
    if not edits or abs(len(a) - len(b)) > edits:
        return a == b
    same = next((i for i, (x, y) in enumerate(zip(a, b, strict=False)) if x != y), None)
    if same is None:
        return True
    a, b = a[same:], b[same:]
    rests = [(a[1:], b), (a, b[1:]), (a[1:], b[1:]), (a[1:2] + a[:1] + a[2:], b)]
    return any(_within_edits(x, y, edits - 1) for x, y in rests)
