"""One Derivation or Report as files and as a page of the sheet."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import sympy

from qrsym.algebra.long_integers import allowing_long_integers
from qrsym.algebra.rational_function import Ratio
from qrsym.algebra.series_expansion import Centre
from qrsym.algebra.sympy_extensions import written_out
from qrsym.analysis import numpy_function
from qrsym.analysis.closed_form import closed_form, terms
from qrsym.analysis.formula_calculus import Step, derived
from qrsym.analysis.quantities import QUANTITIES
from qrsym.analysis.question import Question, ask
from qrsym.api import model as models
from qrsym.api.model import Model
from qrsym.codegen.python import module
from qrsym.declarations.parameters import LINK, SWAP
from qrsym.errors import InputError, NoClosedFormError, TooLargeError, unknown
from qrsym.publishing.comparison import same
from qrsym.publishing.derivation import Derivation, Report, Section, page
from qrsym.templating import render
from qrsym.text.python_wording import with_flags
from qrsym.typesetting import line_breaking, series_display
from qrsym.typesetting.display import Display
from qrsym.typesetting.equations import display
from qrsym.typesetting.escaping import field_notation, markdown_text

_MAX_TERMS = 5_000  # pages of type; a longer formula is published only if it is asked for by name


@dataclass
class _Entry:
    quantity: str
    meaning: str
    call: str = ""
    math: Sequence[str] = ()
    fragment: str = ""
    note: str = ""
    text: str = ""


@allowing_long_integers()
@with_flags()  # the sheet quotes refusals, and reads the same whoever derives it
def section(item: Derivation | Report) -> Section:
    """Derive it. Nothing is written."""
    if isinstance(item, Report):
        rows = item.rows()
        text = render(
            "publishing/page.md", body=render("publishing/report.md", report=item, rows=rows)
        )
        return Section(
            item.name, item.title, f"a table of {len(rows) - 1} rows", {page(item.name): text}
        )
    model = models.model(item.model)
    made = Section(item.name, model.protocol.title, "")
    questions = {x: ask(model.protocol, x, {}) for x in item.quantities or model.quantities}
    for name in set(item.unprinted) - set(questions):
        raise unknown("unprinted quantity", name, questions)
    entries, functions = [], {}
    for quantity in _in_reading_order(questions):
        question = questions[quantity]
        entries.append(entry := _Entry(quantity, question.quantity.meaning))
        try:
            if quantity not in item.unprinted:
                _print(question, item, entry, made)
            function = functions[quantity] = numpy_function.function(question, entry.text)
        except InputError as error:
            if item.quantities:
                raise InputError(f"{quantity} of {model.name}: {error}") from None
            entry.note = markdown_text(f"Left out: {error}")
            continue
        arguments = (
            a.name + (f"={a.default:g}" if a.default is not None else "")
            for a in function.arguments
        )
        entry.call = f"{item.name}.{function.name}({', '.join(arguments)})"
    if not functions and not model.protocol.tree:  # a tree's page still says how to get values
        raise InputError(f"{model.name} has nothing to publish. {entries[0].note}")
    checked = list(_checked(model, item))
    listed = [functions[name] for name in questions if name in functions]
    source = module.module(made.title, model.name, listed, standalone=False)
    made.files[f"qrsym_formulae/{item.name}.py"] = source
    made.summary = f"{len(made.fragments)} formulae, {len(functions)} functions"
    if left_out := [entry.quantity for entry in entries if not entry.call]:
        made.summary += f"; left out (the sheet says why): {', '.join(left_out)}"
    if checked:
        made.summary += f"; {len(checked)} checks against the solver"
    law = _small_p(model) if "latency" in made.fragments else None
    made.displays |= {"law": line_breaking.environment(law)} if law else {}
    greek = field_notation(model.parameters)
    body = render(
        "publishing/section.md",
        title=markdown_text(made.title),
        model=markdown_text(model.name),
        parameters=[
            (markdown_text(p.name) + ", written λ" * (p.name in greek), markdown_text(p.meaning))
            for p in model.protocol.parameters
        ],
        derivation=item,
        entries=entries,
        law=law and line_breaking.mathjax(law),
    )
    made.files[page(item.name)] = render("publishing/page.md", body=body)
    return made


def _in_reading_order(questions: Mapping[str, Question]) -> list[str]:
    """Each quantity after those that it is made of."""

    def with_parts(name: str) -> list[str]:
        return [*(x for part in QUANTITIES[name].uses for x in with_parts(part)), name]

    given = {question.quantity.name: name for name, question in questions.items()}
    first = [x for x in given if QUANTITIES[x].axes and not QUANTITIES[x].argument]
    moments = ["latency", "latency-variance", "latency-cv"]
    order = dict.fromkeys(x for name in (*first, *moments, *given) for x in with_parts(name))
    return [given[name] for name in order if name in given]


def _print(question: Question, item: Derivation, entry: _Entry, made: Section) -> None:
    """Give a quantity its fragment, which stands alone, and its form beside those before it."""
    try:
        form = closed_form(question)
        if not (item.quantities or form.summed) and terms(form.value) > _MAX_TERMS:
            raise TooLargeError
        own, referring = display(form), display(form, made.fragments)
    except NoClosedFormError:
        entry.note = "It has no closed form."
        return
    except TooLargeError:
        entry.note = "Its closed form is too large for this page."
        return
    name, alone = question.quantity.name, line_breaking.fit(own)
    beside = alone if referring == own else line_breaking.fit(referring)
    entry.fragment = made.fragments[name] = f"{item.name}-{name.replace('-', '_')}"
    entry.math, entry.text = line_breaking.mathjax(beside), line_breaking.terminal(alone)
    fragment = render("publishing/fragment.tex", latex=line_breaking.environment(alone))
    made.files[f"latex/{entry.fragment}.tex"] = fragment
    if beside != alone:
        made.displays[name] = line_breaking.environment(beside)


def _small_p(model: Model) -> Display | None:
    """A bundled model's latency to two orders in p, where all its link probabilities are p."""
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
        return line_breaking.fit(series_display.display(form, steps, derived(form, steps)))
    except (NoClosedFormError, TooLargeError):
        return None


def _checked(family: Model, item: Derivation) -> Iterator[str]:
    """Hold a family's formulae against the chains of some of its members."""
    for quantity in (item.quantities or family.quantities) if item.sizes else ():
        (option,) = [p for p in family.protocol.parameters if p.option]
        general = family.formula(quantity)
        for size in item.sizes:
            asked = ask(family.protocol, quantity, {option.name: size})
            if not asked.quantity.compute or asked.argument:
                continue  # the chain does not compute it, or needs a number for t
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
