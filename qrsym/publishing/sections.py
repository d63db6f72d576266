"""Derives one Derivation or Report, and returns the text of its files as a Section.

For a Derivation, each quantity gets a NumPy function and, if it has a closed form of printable
size, a "fragment": a LaTeX file with that one formula. The functions make up one Python module.
Those with straight-line code also make up a C header and a Julia module. All of it is shown on one
Markdown page of the formula sheet. A Report gets only a page with its table.

A "family" is a model whose size is a symbol, such as n heralding rounds. It has formulae but no
chain, so the formulae are checked against the chains of some fixed sizes.
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import sympy

from qrsym.algebra.long_integers import allowing_long_integers
from qrsym.algebra.rational_function import Ratio
from qrsym.algebra.series_expansion import Centre
from qrsym.algebra.sympy_extensions import written_out
from qrsym.analysis import numpy_function, straight_line_function
from qrsym.analysis.closed_form import closed_form, terms
from qrsym.analysis.evaluation import QUANTITIES, Quantity
from qrsym.analysis.formula_calculus import Step, apply_steps
from qrsym.analysis.members import default_member
from qrsym.analysis.question import Question, ask
from qrsym.api import model as models
from qrsym.api.model import Model
from qrsym.codegen.languages import LANGUAGES
from qrsym.codegen.python import module
from qrsym.declarations.parameters import LINK, SWAP
from qrsym.errors import InputError, NoClosedFormError, TooLargeError, unknown
from qrsym.publishing.comparison import same
from qrsym.publishing.derivation import Derivation, Report, Section, page
from qrsym.publishing.policy_section import policy_section
from qrsym.templating import render
from qrsym.text.identifiers import function_name
from qrsym.text.python_wording import with_flags
from qrsym.typesetting import line_breaking, series_display
from qrsym.typesetting.display import Display
from qrsym.typesetting.equations import display
from qrsym.typesetting.escaping import field_notation, markdown_text

# This many terms fill pages. A longer formula is printed only if its quantity is asked for by name.
_MAX_TERMS = 5_000


@dataclass
class _Entry:
    """What a page shows of one quantity."""

    quantity: str
    meaning: str
    call: str = ""  # how to call its generated function, if it has one
    math: Sequence[str] = ()  # its formula, as blocks of MathJax
    fragment: str = ""  # the name of its LaTeX file
    note: str = ""  # why the formula or the function is missing
    text: str = ""  # its formula as plain text, for the function's docstring


@allowing_long_integers()
@with_flags()  # pages quote errors, which must read the same from Python and from the command line
def section(item: Derivation | Report, label: str | None = None) -> Section:
    """Derive an item and return the text of its files. Nothing is written to disk.

    With a `label`, each fragment's equation is labelled with that and the name of its file.
    """
    if not isinstance(item, Report):
        return policy_section(item, label) if item.along else _model_section(item, label)
    rows = item.rows()
    text = render("publishing/page.md", body=render("publishing/report.md", report=item, rows=rows))
    summary = f"a table of {len(rows) - 1} rows"
    return Section(item.name, item.title, summary, {page(item.name): text})


def _model_section(item: Derivation, label: str | None) -> Section:
    """A quantity that fails is left out with a note, unless the item asked for it by name."""
    model = Model(default_member(models.model(item.model).protocol))
    if model.protocol.needs_sizes:
        raise model.protocol.sizeless(f"publishing {model.name}")
    if model.protocol.decisions:
        raise InputError(
            f"{model.name} has choices, so its formulae depend on the policy. Save one with `qrsym "
            "policy` and --out, or publish the best ones with Derivation(..., along=...)."
        )
    if item.at:
        raise InputError(f"the derivation of {model.name} takes `at` only together with `along`.")
    result = Section(item.name, model.protocol.title, "")
    questions = {x: ask(model.protocol, x, {}) for x in item.quantities or model.quantities}
    if strays := set(item.unprinted) - set(questions):
        raise unknown("unprinted quantity", strays.pop(), questions)
    _require_distinct_names(questions)
    entries, functions, straight = [], {}, {}
    for quantity in _in_reading_order(questions):
        question = questions[quantity]
        entries.append(entry := _entry(quantity, question.quantity))
        try:
            if quantity not in item.unprinted:
                _typeset(question, item, entry, result, label)
            function = functions[quantity] = numpy_function.function(question, entry.text)
        except InputError as error:
            if item.quantities:
                raise InputError(f"{quantity} of {model.name}: {error}") from None
            entry.note = markdown_text(f"Left out: {error}")
            continue
        with suppress(InputError):
            straight[quantity] = straight_line_function.function(question, entry.text)
        arguments = (
            a.name + (f"={a.default:g}" if a.default is not None else "")
            for a in function.arguments
        )
        entry.call = f"{item.name}.{function.name}({', '.join(arguments)})"
    if not functions and not model.protocol.tree:  # a tree's page still says how to get values
        raise InputError(f"{model.name} has nothing to publish. {entries[0].note}")
    checked = list(_check_sizes(model, item))
    listed = [functions[name] for name in questions if name in functions]
    source = module.module(result.title, model.name, listed, standalone=False)
    result.files[f"qrsym_formulae/{item.name}.py"] = source
    compiled = [straight[name] for name in questions if name in straight]
    absent = [name for name in questions if name in functions and name not in straight]
    for folder, language in LANGUAGES.items() if compiled else ():
        source = language.source(result.title, model.name, item.name, compiled, absent)
        result.files[f"{folder}/{item.name}.{language.suffix}"] = source
    result.summary = f"{len(result.fragments)} formulae, {len(functions)} functions"
    if left_out := [entry.quantity for entry in entries if not entry.call]:
        result.summary += f"; left out (the sheet says why): {', '.join(left_out)}"
    if checked:
        result.summary += f"; {len(checked)} checks against the solver"
    _add_page(model, item, entries, result)
    return result


def _entry(name: str, quantity: Quantity) -> _Entry:
    """The start of a quantity's entry. The text of a user's quantity is escaped for Markdown."""
    if quantity.name in QUANTITIES:
        return _Entry(name, quantity.meaning)
    return _Entry(markdown_text(name), markdown_text(quantity.meaning))


def _require_distinct_names(questions: Mapping[str, Question]) -> None:
    """Refuse two quantities whose functions or files would have the same name."""
    seen: dict[str, str] = {}
    for name in (question.quantity.name for question in questions.values()):
        if (other := seen.setdefault(function_name(name).lower(), name)) != name:
            raise InputError(
                f'"{other}" and "{name}" would both be published as {function_name(name)}. Give '
                "them different names under [quantities]."
            )


def _add_page(model: Model, item: Derivation, entries: Sequence[_Entry], result: Section) -> None:
    """Add the model's page to `result`, with the latency's series for small p if it has one."""
    series = _small_p_series(model) if "latency" in result.fragments else None
    if series:
        result.displays["law"] = line_breaking.environment(series)
    as_lambda = field_notation(model.parameters)
    parameters = [
        (
            markdown_text(p.name) + (", written λ" if p.name in as_lambda else ""),
            markdown_text(p.meaning),
        )
        for p in model.protocol.parameters
    ]
    paths = ((x.title, f"{folder}/{item.name}.{x.suffix}") for folder, x in LANGUAGES.items())
    body = render(
        "publishing/section.md",
        title=markdown_text(result.title),
        model=markdown_text(model.name),
        parameters=parameters,
        derivation=item,
        sources={title: path for title, path in paths if path in result.files},
        entries=entries,
        law=series and line_breaking.mathjax(series),
    )
    result.files[page(item.name)] = render("publishing/page.md", body=body)


def _in_reading_order(questions: Mapping[str, Question]) -> list[str]:
    """The quantities in the order of the page, each after those that its formula uses.

    Matrices and vectors come first, and then the latency's moments.
    """

    def with_parts(quantity: Quantity) -> list[str]:
        return [*(x for part in quantity.parts for x in with_parts(part)), quantity.name]

    given = {question.quantity.name: name for name, question in questions.items()}
    asked = [question.quantity for question in questions.values()]
    first = [x for x in asked if x.runs_over_states and not x.argument]
    moments = [QUANTITIES[x] for x in ("latency", "latency-variance", "latency-cv")]
    order = dict.fromkeys(name for x in (*first, *moments, *asked) for name in with_parts(x))
    return [given[name] for name in order if name in given]


def _typeset(
    question: Question, item: Derivation, entry: _Entry, result: Section, label: str | None
) -> None:
    """Typeset a quantity's closed form into `entry` and `result`, or note why there is none.

    The fragment stands alone. The page has a second form, which may refer to the quantities before
    it.
    """
    try:
        form = closed_form(question)
        if not (item.quantities or form.has_long_run) and terms(form.value) > _MAX_TERMS:
            raise TooLargeError
        standalone, referring = display(form), display(form, result.fragments)
    except NoClosedFormError:
        entry.note = "It has no closed form."
        return
    except TooLargeError:
        entry.note = "Its closed form is too large for this page."
        return
    name = question.quantity.name
    alone = line_breaking.fit(standalone)
    beside = alone if referring == standalone else line_breaking.fit(referring)
    entry.fragment = result.fragments[name] = f"{item.name}-{function_name(name)}"
    if name not in QUANTITIES:
        result.meanings[name] = question.quantity.meaning
    entry.math = line_breaking.mathjax(beside)
    entry.text = line_breaking.terminal(alone)
    latex = line_breaking.environment(alone, label="" if label is None else label + entry.fragment)
    fragment = render("publishing/fragment.tex", latex=latex)
    result.files[f"latex/{entry.fragment}.tex"] = fragment
    if beside != alone:
        result.displays[name] = line_breaking.environment(beside)


def _small_p_series(model: Model) -> Display | None:
    """Two terms of a bundled model's latency as a series in p, with every link probability p."""
    links = [
        p for p in model.protocol.parameters if p.domain == "probability" and not p.fidelity_only
    ]
    if not model.family or any(p.indexed for p in links):
        return None
    at = {p.name: LINK.name for p in links if p.name not in (LINK.name, SWAP.name)}
    question = ask(model.protocol, "latency", at)
    steps = [Step(LINK.symbol, Centre(LINK.symbol, sympy.S.Zero), 2)]
    try:
        form = closed_form(question)
        return line_breaking.fit(series_display.display(form, steps, apply_steps(form, steps)))
    except NoClosedFormError, TooLargeError:
        return None


def _check_sizes(family: Model, item: Derivation) -> Iterator[str]:
    """Check a family's formulae against its chains at `item.sizes`. Yields once for each check."""
    if not item.sizes:
        return
    if len(family.protocol.sizes) != 1:
        raise InputError(
            f"`sizes` is for a model with one symbolic size, which {family.name} is not."
        )
    for quantity in item.quantities or family.quantities:
        (option,) = family.protocol.sizes.values()
        general = family.formula(quantity)
        for size in item.sizes:
            asked = ask(family.protocol, quantity, {option.name: size})
            if not asked.quantity.compute or asked.argument:
                continue  # the chain does not compute it, or needs a number for t
            # Without its shortcuts (ready-made formulae), the protocol must be solved from its
            # chain.
            plain = replace(asked.protocol, shortcuts=lambda _: ())
            member = closed_form(replace(asked, chains=replace(asked.chains, protocol=plain)))
            if not isinstance(member.value, Ratio):
                continue  # a root or an entropy of quantities that are checked
            written = written_out(general.expr, {option.symbol: sympy.Integer(size)})
            if not same(written, member.solver.to_sympy(member.value)):
                raise InputError(
                    f"{quantity} of {family.name} differs from its chain at size {size}."
                )
            yield quantity
