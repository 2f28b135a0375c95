"""The paper's tables and figures for any plant, as one self-contained HTML page."""

import html
import warnings
from collections.abc import Sequence

from relmor.errors import RelmorError
from relmor.study import accuracy
from relmor.study.experiment import Experiment
from relmor.study.loops import Loops
from relmor.study.overview import Overview
from relmor.study.timing import timing_table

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


def comparison_page(
    experiment: Experiment, methods: Sequence[str], orders: Sequence[int], crossover: float | None
) -> str:
    """Compare the methods at each order; the figures and the controllers use the highest."""
    order = max(orders)
    errors = accuracy.error_table(experiment, methods, orders)
    overview = Overview.of(experiment.plant, experiment.chosen_eps)
    facts = "".join(
        f"<dt>{key}</dt><dd>{html.escape(text)}</dd>" for key, text in overview.facts.items()
    )
    sections = {
        "The model": [f"<dl>{facts}</dl>", overview.table()._repr_html_()],
        "Accuracy": [
            errors._repr_html_(),
            accuracy.order_plot(experiment, methods, orders)._repr_html_(),
            accuracy.response_plot(experiment, methods, order)._repr_html_(),
            accuracy.relative_error_plot(experiment, methods, order)._repr_html_(),
        ],
    }
    if crossover is not None:
        try:
            loops = Loops.design(experiment, methods, order, crossover)
            sections["Loop shaping"] = [loops.table()._repr_html_(), loops.plot()._repr_html_()]
        except RelmorError as error:
            warnings.warn(str(error), RuntimeWarning, stacklevel=2)
            sections["Loop shaping"] = [f"<p>{html.escape(str(error))}</p>"]
    sections["Time"] = [timing_table(experiment, methods, min(orders), False)._repr_html_()]
    title = html.escape(f"Reduced models of {experiment.title}")
    body = "\n".join(f"<h2>{name}</h2>\n{''.join(parts)}" for name, parts in sections.items())
    return (
        '<!doctype html>\n<html lang="en"><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>{title}</title><style>{_STYLE}</style>\n<h1>{title}</h1>\n{body}\n</html>\n"
    )
