"""Which variables belong together, by their names and by the user's choice of `var`."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np

from relmor.errors import RelmorError
from relmor.io.finding import advice
from relmor.io.finding.scope import Scope
from relmor.io.formats.variables import Variable, Variables, split_name

# The name for each label. It ends in ' for the transpose, and is empty to leave the matrix out.
Choices: TypeAlias = Mapping[str, str]

_LABELS = {label.lower(): label for label in (*"ABCDEMK", "Cp", "Cv", "Ts", "Delay", "taps")}


def as_choices(var: Any) -> Choices:
    """Return the `var` of `load`, checked and in one spelling."""
    if not isinstance(var, Mapping | None):
        raise RelmorError(f"var must be a mapping such as {{'B': 'B2'}}, not {var!r}")
    choices = {}
    for label, name in (var or {}).items():
        if str(label).strip().lower() not in _LABELS:
            raise RelmorError(f"var can choose {', '.join(_LABELS.values())}; not {label!r}")
        if not isinstance(name, str | None):
            raise RelmorError(f"var must give the name of a variable for {label}, not {name!r}")
        name = (name or "").strip()
        choices[_LABELS[label.strip().lower()]] = f"{name[:-2]}'" if name.endswith(".T") else name
    return choices


def families(variables: Variables, affixes: bool = False) -> dict[str, Scope]:
    """Group the variables by struct, or by all the `affixes` around their labels."""
    scopes = defaultdict(Scope, {"*": Scope()})
    for name, variable in variables.items():
        struct, dot, field = name.rpartition(".")
        family, label = split_name(name) if affixes else (f"{struct}{dot}*", field)
        scopes[family][label] = variable
    return scopes


def best_scope(variables: Variables, choices: Choices, affixes: bool) -> Scope:
    """Return the variables that come nearest to a model, with the `choices` among them."""
    if leader := next(filter(None, map(choices.get, ("taps", "A", "M", "K"))), None):
        scope = around(variables, _key(variables, leader.removesuffix("'"), Scope()))
        return _with_choices(variables, scope, choices)
    scopes = families(variables, affixes)
    chosen = {label: Variable(label) for label in choices}
    gaps = {family: len(Scope(scope | chosen).missing()) for family, scope in scopes.items()}
    models = {family: scopes[family] for family in gaps if not gaps[family]}
    if len(models) > 1:
        models = {family: scope for family, scope in models.items() if scope.is_plausible()}
    if len(models) > 1:
        raise RelmorError(advice.on_several(models))
    return _with_choices(variables, scopes[min(models or gaps, key=gaps.__getitem__)], choices)


def around(variables: Variables, name: str) -> Scope:
    """Return the variables that go with `name`: for A_je2, B_je2 or else the B beside it."""
    family, label = split_name(name)
    scope = families(variables, affixes=True)[family] if label else Scope()
    beside = families(variables)[f"{name[: name.rfind('.') + 1]}*"]
    if scope.missing() or beside.missing():  # or else they are two models
        scope |= {key: variable for key, variable in beside.items() if not scope.has(key)}
    if {*"ABCabc"} <= scope.keys():  # two models, told apart by case
        for other in "ABCDE" if label == "a" else "abcde":
            scope.pop(other, None)
    return scope


def _with_choices(variables: Variables, found: Scope, choices: Choices) -> Scope:
    chosen = {
        label: variables[_key(variables, name, found)]
        for label, name in choices.items()
        if name and not name.endswith("'")
    }
    replaced = {label.lower() for label in choices}
    if choices.get("K") and not choices.get("A"):  # the second-order form is meant
        replaced.add("a")
    scope = Scope(chosen)
    for label, variable in found.items():
        roles = {role for role in chosen if chosen[role] is variable} - {"Ts"}
        # Only B and C can share a variable: after D=C, the damping is no output matrix.
        if label.lower() not in replaced and (not roles or {label.upper(), *roles} <= {"B", "C"}):
            scope[label] = variable
    for label, name in choices.items():
        if name.endswith("'"):
            source = chosen.get(name[:-1]) or variables[_key(variables, name[:-1], found)]
            scope[label] = Variable(source.name, source.transposed, source.shape[::-1])
        elif not name and label in ("D", "E"):
            scope[label] = Variable(label, lambda: np.zeros((0, 0)))
    return scope


def _key(variables: Variables, name: str, scope: Scope) -> str:
    """Return the variable that the user means by a full name, a label, a file or a field."""
    labelled = scope.first(name)
    matches = (
        [key for key in variables if key == name]
        or [key for key, variable in variables.items() if variable is labelled]
        or [key for key, each in variables.items() if name in (each.name, key.split(".")[-1])]
    )
    if len(matches) != 1:
        problem = "more than one variable" if matches else "no variable"
        raise RelmorError(f"it has {problem} named {name}; it holds {advice.inventory(variables)}")
    return matches[0]
