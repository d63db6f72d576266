"""Derives the section of a model with choices: its best policies along one parameter.

Each quantity gets a formula with cases, as a LaTeX file and on the page, and the policies in words.
"""

from qrsym.api import model as models
from qrsym.errors import InputError, listing
from qrsym.publishing.derivation import Derivation, Section, page
from qrsym.templating import render
from qrsym.text.identifiers import function_name
from qrsym.typesetting.escaping import markdown_text


def policy_section(item: Derivation, label: str | None) -> Section:
    """The section of a derivation that has `along`. With a `label`, each equation is labelled."""
    from qrsym.api.policy import policy  # late, since it loads SciPy

    assert item.along
    model = models.model(item.model)
    if not item.quantities:
        raise InputError(f"name the quantities for which {model.name} is to get its best policy.")
    given = ", ".join(f"{name} = {value}" for name, value in (item.at or {}).items())
    result = Section(
        item.name, model.protocol.title, f"the best policy for {listing(item.quantities)}"
    )
    entries = []
    for quantity in item.quantities:
        found = policy(model, quantity, item.at, along=item.along)
        stem = result.fragments[quantity] = f"{item.name}-{function_name(quantity)}"
        meaning = f"The {quantity} under the best policy{f', at {given}' if given else ''}."
        result.meanings[quantity] = meaning
        latex = found.latex(label="" if label is None else label + stem)
        result.files[f"latex/{stem}.tex"] = render("publishing/fragment.tex", latex=latex)
        entries.append((markdown_text(quantity), markdown_text(meaning), stem, found))
    body = render(
        "publishing/policy.md",
        title=markdown_text(result.title),
        model=markdown_text(model.name),
        parameters=[
            (markdown_text(p.name), markdown_text(p.meaning)) for p in model.protocol.parameters
        ],
        entries=entries,
        derivation=item,
    )
    result.files[page(item.name)] = render("publishing/page.md", body=body)
    return result
