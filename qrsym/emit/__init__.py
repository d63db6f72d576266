"""Writers of LaTeX, Python, Markdown and other formats. Layout lives in templates/."""

from functools import cache
from typing import Any

import jinja2


@cache
def _environment() -> jinja2.Environment:
    # Braces belong to LaTeX, Python, DOT and PRISM alike, so templates use << >> and <% %>.
    return jinja2.Environment(
        loader=jinja2.PackageLoader(__name__),
        variable_start_string="<<",
        variable_end_string=">>",
        block_start_string="<%",
        block_end_string="%>",
        comment_start_string="<#",
        comment_end_string="#>",
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )


def render(template: str, **values: Any) -> str:
    """Fill in templates/<template>.jinja."""
    return _environment().get_template(f"{template}.jinja").render(values)
