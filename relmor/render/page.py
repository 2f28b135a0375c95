"""A self-contained HTML page, put together from tables, figures, facts and text."""

import base64
import html
from collections.abc import Iterable, Mapping

from relmor.render.plot import Plot
from relmor.render.table import Table
from relmor.summary import Summary

Part = Table | Plot | Summary | Mapping[str, str] | str
"""A mapping becomes a list of facts, and a string a paragraph. Neither is taken for HTML."""

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #222; max-width: 52rem; margin: 2rem auto;
       padding: 0 1rem; overflow-wrap: break-word }
h2 { margin-top: 2.5rem; border-bottom: 1px solid #ddd }
figure { margin: 1.5rem 0; overflow-x: auto }
figure p { margin: .2rem 0; color: #555 }
img { max-width: 100% }
table { border-collapse: collapse; margin: .6rem 0; border-block: 2px solid #222;
        font-variant-numeric: tabular-nums }
th, td { padding: .15rem .6rem; text-align: right; white-space: nowrap }
th { border-bottom: 1px solid #222 }
dl { display: grid; grid-template-columns: max-content 1fr; gap: .1rem 1rem }
dt { font-weight: 600 } dd { margin: 0 }
"""


def html_page(title: str, sections: Mapping[str, Iterable[Part]]) -> str:
    """Return a page with one heading for each section. It loads nothing, and runs no script."""
    title = html.escape(title)
    body = "\n".join(
        f"<h2>{html.escape(heading)}</h2>\n{''.join(map(_as_html, parts))}"
        for heading, parts in sections.items()
    )
    return (
        '<!doctype html>\n<html lang="en"><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>{title}</title><style>{_STYLE}</style>\n<h1>{title}</h1>\n{body}\n</html>\n"
    )


def _as_html(part: Part) -> str:
    if isinstance(part, str):
        return f"<p>{html.escape(part)}</p>"
    if isinstance(part, Mapping):
        facts = (f"<dt>{html.escape(key)}</dt><dd>{html.escape(part[key])}</dd>" for key in part)
        return f"<dl>{''.join(facts)}</dl>"
    if isinstance(part, Plot):
        source = f"data:image/png;base64,{base64.b64encode(part.png).decode()}"
        return (
            f'<figure><img alt="{html.escape(part.caption)}" width="640" src="{source}"></figure>'
        )
    return part._repr_html_()
