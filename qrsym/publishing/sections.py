"""One Derivation or Report as files and as a part of the sheet."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import sympy

from qrsym.algebra.digits import any_length
from qrsym.algebra.functions import spelt_out
from qrsym.algebra.ratio import Ratio
from qrsym.analysis.methods import closed_form
from qrsym.analysis.question import ask
from qrsym.api import model as models
from qrsym.api.model import Model
from qrsym.errors import InputError, NoClosedFormError, TooLargeError
from qrsym.publishing.comparison import same
from qrsym.publishing.derivation import Derivation, Report, Section
from qrsym.writers import latex, python, render, signatures
from qrsym.writers.equations import display, terms
from qrsym.writers.names import markdown_text

_MAX_TERMS = 5_000  # pages of type; a longer formula is published only if it is asked for by name


@dataclass
class _Entry:
    quantity: str
    meaning: str = ""
    call: str = ""
    math: Sequence[str] = ()
    fragment: str = ""
    note: str = ""


@any_length()
def section(item: Derivation | Report) -> Section:
    """Derive it. Nothing is written."""
    if isinstance(item, Report):
        rows = item.rows()
        markdown = render("report.md", report=item, rows=rows)
        return Section(item.name, item.title, f"a table of {len(rows) - 1} rows", markdown)
    model = models.model(item.model)
    made = Section(item.name, model.protocol.title, "", "")
    entries, functions = [], []
    for quantity in item.quantities or model.quantities:
        question = ask(model.protocol, quantity, {})
        entry, text = _Entry(quantity, question.quantity.meaning), ""
        entries.append(entry)
        try:
            try:
                form = closed_form(question)
                if not item.quantities and terms(form.value) > _MAX_TERMS:
                    raise TooLargeError
                fitted, stem = latex.fit(display(form)), f"{item.name}-{quantity.replace('-', '_')}"
                fragment = render("fragment.tex", latex=latex.environment(fitted))
                made.files[f"latex/{stem}.tex"], made.fragments[quantity] = fragment, stem
                entry.math, entry.fragment, text = (
                    latex.mathjax(fitted),
                    stem,
                    latex.terminal(fitted),
                )
            except NoClosedFormError:
                entry.note = (
                    "It has no closed form. The function computes it from powers of the matrix."
                )
            except TooLargeError:
                entry.note = "Its closed form is too large for this page. The function needs none."
            functions.append(function := signatures.function(question, text))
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
    if not functions:
        raise InputError(f"{model.name} has nothing to publish. {entries[0].note}")
    checked = list(_checked(model, item))
    source = python.module(made.title, model.name, functions, standalone=False)
    made.files[f"qrsym_formulae/{item.name}.py"] = source
    made.summary = f"{len(made.fragments)} formulae, {len(functions)} functions"
    if left_out := [entry.quantity for entry in entries if not entry.call]:
        made.summary += f"; left out (the sheet says why): {', '.join(left_out)}"
    if checked:
        made.summary += f"; {len(checked)} checks against the solver"
    made.markdown = render(
        "section.md",
        title=markdown_text(made.title),
        model=markdown_text(model.name),
        parameters=[
            (markdown_text(p.name), markdown_text(p.meaning)) for p in model.protocol.parameters
        ],
        derivation=item,
        entries=entries,
    )
    return made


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
            member = closed_form(replace(asked, views=replace(asked.views, protocol=plain)))
            if not isinstance(member.value, Ratio):
                continue  # a root or an entropy of quantities that are checked
            written = spelt_out(general.expr, {option.symbol: sympy.Integer(size)})
            if not same(written, member.solver.lower(member.value)):
                raise InputError(
                    f"{quantity} of {family.name} differs from its chain at size {size}."
                )
            yield quantity
