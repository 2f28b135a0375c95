"""The default method: search among many starts, then descend to a minimum of the objective.

Each objective has one recipe. `recipe.py` has the steps that they share, `bode.py`, `h2.py`,
`peak.py` and `loop.py` what differs, and `tuning.py` the numbers.
"""

from relmor.optimal.bode import BodeRecipe
from relmor.optimal.h2 import H2Recipe
from relmor.optimal.loop import LoopRecipe
from relmor.optimal.peak import PeakRecipe
from relmor.optimal.recipe import Recipe
from relmor.search.options import Options
from relmor.search.problem import Problem
from relmor.search.runs import Outcome


def solve(problem: Problem, order: int, options: Options) -> Outcome:
    """Return a local minimum of the objective that is no worse than any start."""
    objective = problem.objective
    recipe = Recipe
    if objective.is_plain:
        recipe = H2Recipe
    elif objective.crossover:
        recipe = LoopRecipe
    elif objective.passband_gain:
        recipe = BodeRecipe
    elif objective.norm == "hinf":
        recipe = PeakRecipe
    return recipe(problem, order, options.step_limit).solve(options)
