"""The paper's tables and figures for any plant, as one self-contained HTML page."""

import warnings
from collections.abc import Sequence

from relmor.control.obstacles import require_continuous, require_square
from relmor.errors import RelmorError
from relmor.render.page import Part, html_page
from relmor.study import accuracy, recommendation
from relmor.study.experiment import Experiment
from relmor.study.labels import with_loop_model
from relmor.study.loops import Loops
from relmor.study.overview import Overview
from relmor.study.timing import timing_table


def comparison_page(
    experiment: Experiment, methods: Sequence[str], orders: Sequence[int], crossover: float | None
) -> str:
    """Compare the methods at each order, and open with the model to take.

    The figures and the controllers are for that model's order.
    """
    errors = accuracy.error_table(experiment, methods, orders)
    peaks = recommendation.worst_errors(experiment, methods, orders)
    choice = recommendation.choose_for_accuracy(experiment, peaks)
    loop_section: list[Part] = []
    if crossover is not None:
        designers = with_loop_model(methods) if "optimal" in methods else methods
        try:
            require_continuous("plant", experiment.plant)
            require_square(experiment.plant)
            choice = recommendation.choose_for_loop(experiment, designers, orders, crossover)
            loops = Loops.design(experiment, designers, choice.order, crossover)
            loop_section = [loops.table(), loops.plot()]
        except RelmorError as error:
            warnings.warn(str(error), RuntimeWarning, stacklevel=2)
            loop_section = [str(error)]
    advice: list[Part] = [recommendation.headline(choice)]
    if choice.method is not None:
        flags = recommendation.flags(experiment, choice, crossover)
        advice += ["To save it, run relmor reduce on the same model with -o FILE and:", flags]
    overview = Overview.of(experiment.plant, experiment.chosen_eps)
    sections: dict[str, list[Part]] = {
        "Which model to take": advice,
        "Accuracy": [
            errors,
            recommendation.peak_table(experiment, peaks),
            accuracy.order_plot(experiment, methods, orders),
            accuracy.response_plot(experiment, methods, choice.order),
            accuracy.relative_error_plot(experiment, methods, choice.order),
        ],
        "Loop shaping": loop_section,
        "The model": [overview.facts, overview.table()],
        "Time": [timing_table(experiment, methods, min(orders), False)],
    }
    title = f"Reduced models of {experiment.title}"
    return html_page(title, {heading: parts for heading, parts in sections.items() if parts})
