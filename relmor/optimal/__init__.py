"""The default method: search among many starts, then descend to a minimum of the objective.

`search.py` has the one search, and `recipes.py` a record of what it does for each objective.
"""

from relmor.optimal.recipes import solve as solve
