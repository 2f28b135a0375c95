"""The paper's claims, each judged by a stated rule on the CSV tables."""

import csv
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

from relmor.analysis.measure import ROUND_OFF_ERROR
from relmor.study import paper
from relmor.study.candidates import LABELS

Row = dict[str, str]
Tallies = Iterator[tuple[int, int, str]]
"""The fields of each `Finding`, but for the first two."""
INCOMPLETE = "incomplete evidence"
OTHER_SETTINGS = "other settings"
_SEARCH = ("seed", "starts")
"""The settings that the paper leaves open, but that one verdict's tables must share."""
_CLEAR_LEAD = 1.01
_FORMULA_HOLDS = 1e-6
_CHANCE = 0.1


class Gap(NamedTuple):
    """Why a verdict is not that of the whole study: in two words, and in a sentence."""

    kind: str
    text: str


class Evidence:
    """The tables by file name without the suffix, and the settings that each was made with."""

    def __init__(
        self,
        paths: Mapping[str, str | Path],
        settings: Mapping[str, Mapping[str, Any]] | None = None,
    ) -> None:
        self._settings = settings
        self._tables = {
            stem: list(csv.DictReader(Path(path).read_text("utf-8").splitlines()))
            for stem, path in paths.items()
        }

    def table(self, stem: str) -> list[Row]:
        """Return the rows of a table, or none if it is missing."""
        return self._tables.get(stem, [])

    def gaps(
        self, results: Sequence[str], examples: Sequence[str], used: Sequence[str]
    ) -> Iterator[Gap]:
        """Yield what is amiss with these results of these examples, given the tables `used`."""
        searches: dict[str, list[str]] = {}
        for result, example in product(results, examples):
            if (stem := paper.stem(example, result)) not in used:
                state = "lacks the methods or orders for it" if self.table(stem) else "is missing"
                yield Gap(INCOMPLETE, f"Nothing from {example}: {stem} {state}.")
                continue
            settings = dict((self._settings or {}).get(stem, {}))
            if self._settings is not None and not settings:
                yield Gap(OTHER_SETTINGS, f"The settings of {stem} were not recorded.")
            if search := ", ".join(f"{key} {settings[key]}" for key in _SEARCH if key in settings):
                searches.setdefault(search, []).append(stem)
            rows = self.table(stem)
            if result in ("errors", "band"):
                settings |= {"orders": [int(row["order"]) for row in rows], "methods": [*rows[0]]}
            elif result not in ("convergence", "robustness"):  # the others choose their methods
                settings.pop("methods", None)
            yield from _departures(stem, settings, paper.SETTINGS[example])
        if len(searches) > 1:
            each = (f"{' and '.join(stems)} with {search}" for search, stems in searches.items())
            yield Gap(OTHER_SETTINGS, f"The tables were not made alike: {'; '.join(each)}.")


def _departures(stem: str, settings: Mapping[str, Any], stated: Mapping[str, Any]) -> Iterator[Gap]:
    for key, value in stated.items():
        if settings.get(key, value) != value:
            yield Gap(OTHER_SETTINGS, f"{stem} has {key} {settings[key]}, and the paper {value}.")
    orders = settings.get("protocol_orders", settings.get("orders", paper.ORDERS))
    if missing := [str(order) for order in paper.ORDERS if order not in orders]:
        yield Gap(INCOMPLETE, f"{stem} lacks the paper's order {', '.join(missing)}.")
    methods = settings.get("methods", paper.SOLVERS)
    if missing := [LABELS[method] for method in paper.SOLVERS if method not in methods]:
        yield Gap(INCOMPLETE, f"{stem} lacks {', '.join(missing)}.")


class Finding(NamedTuple):
    """How many of the cases in one table bear a claim out."""

    example: str
    table: str
    held: int
    cases: int
    text: str


class Claim(NamedTuple):
    """What the paper says, how it is judged, and the judge."""

    number: str
    statement: str
    rule: str
    judge: Callable[[list[Row]], Tallies]
    """Gets the rows of one table."""
    results: Sequence[str] = ()
    """Which tables those are. Without any, it gets the table of the formulas."""
    examples: Sequence[str] = paper.EXAMPLES
    """Those for which the whole study has them."""

    def findings(self, evidence: Evidence) -> Iterator[Finding]:
        """Judge each of its tables that is among the evidence."""
        stems = {paper.stem(e, result): e for result in self.results for e in self.examples}
        for stem, example in (stems or {"theory": "formulas"}).items():
            if rows := evidence.table(stem):
                yield from (Finding(example, stem, *found) for found in self.judge(rows))


def verdict(findings: list[Finding]) -> str:
    """Sum up the findings on one claim."""
    held, cases = tally(findings)
    if not cases:
        return "not evaluated"
    if held == cases:
        return "reproduces"
    return "in part" if held >= _CHANCE * cases else "does not reproduce"


def tally(findings: list[Finding]) -> tuple[int, int]:
    """Return in how many cases a claim held, and of how many."""
    return sum(each.held for each in findings), sum(each.cases for each in findings)


def _ranked(rows: list[Row], winner: str, rivals: list[str]) -> Tallies:
    leads = {
        row["order"]: min(float(row[rival]) for rival in rivals) / float(row[winner])
        for row in rows
        if {winner, *rivals} <= row.keys()
        and min(float(row[method]) for method in (winner, *rivals)) > ROUND_OFF_ERROR
    }
    if leads:
        held = sum(lead > 1 for lead in leads.values())
        text = (
            f"The best rival's error is {min(leads.values()):.3g} to {max(leads.values()):.3g} "
            f"times {LABELS[winner]}'s."
        )
        if lost := [order for order, lead in leads.items() if lead <= 1]:
            text += f" The claim fails at order {', '.join(lost)}."
        if left_out := len(rows) - len(leads):
            text += f" {left_out} more orders are round-off."
        yield held, len(leads), text


def _totals(rows: list[Row], method: str, *keys: str) -> list[int]:
    return [sum(int(row[key] or 0) for row in rows if row["method"] == method) for key in keys]


def _single_runs(rows: list[Row]) -> Tallies:
    orders = ", ".join(dict.fromkeys(row["order"] for row in rows))
    runs, won, won_by_last = _totals(rows, "irhmora", "runs", "below_all", "last_below_all")
    ours, tsia = (_totals(rows, method, "below_bt", "below_bst") for method in ("irhmora", "tsia"))
    text = (
        f"The orders are {orders}. If each run returns its last iterate, the count is "
        f"{won_by_last}. IRHMORA is below BT in {ours[0]} and below BST in {ours[1]}; TSIA in "
        f"{tsia[0]} and {tsia[1]}."
    )
    yield won, runs, text


def _convergence(rows: list[Row]) -> Tallies:
    for method in ("tsia", "irhmora"):
        runs, quick, slow = _totals(rows, method, "runs", "quick", "slow")
        if runs:
            stopped = runs - quick - slow
            text = f"Of the others, {slow} went on longer and {stopped} stopped short."
            yield quick, runs, f"{LABELS[method]}'s runs. {text}"


def _worst_case(rows: list[Row]) -> Tallies:
    for start, which in ("search", "searches"), ("random", "single runs from random starts"):
        if peaks := [float(row["irhmora"]) for row in rows if row["start"] == start]:
            bst = float(rows[0]["bst"])
            text = f"IRHMORA's {which} peak at {min(peaks):.3g} to {max(peaks):.3g}"
            text += f", and BST at {bst:.3g}."
            if start == "search":
                text += f" The figure shows the one with {peaks[0]:.3g}."
            yield sum(bst < peak for peak in peaks), len(peaks), text


def _eps(rows: list[Row]) -> Tallies:
    small = sorted({row["eps"] for row in rows}, key=float)[:3]
    for key, how in ("error", "with its own ε"), ("common", "with the study's ε"):
        spreads = {}
        for method in ("bst", "irhmora"):
            errors = [float(r[key]) for r in rows if r["method"] == method and r["eps"] in small]
            spreads[LABELS[method]] = max(errors) / min(errors)
        found = " and ".join(f"{spread:.2f} for {name}" for name, spread in spreads.items())
        text = (
            f"Each model measured {how}: from ε = {small[-1]} to {small[0]} the "
            f"error changes by a factor of {found}."
        )
        yield sum(spread <= paper.CLOSE for spread in spreads.values()), 2, text


def _relative_methods_lead(rows: list[Row], key: str) -> Tallies:
    rows = [row for row in rows if row["method"] in paper.SOLVERS and row.get(key)]
    if len(rows) == len(paper.SOLVERS):
        value = {row["method"]: float(row[key]) for row in rows}
        rival = min(value["bt"], value["tsia"])
        held = sum(_CLEAR_LEAD * value[method] < rival for method in ("bst", "irhmora"))
        listed = [f"{LABELS[row['method']]} {float(row[key]):.3g}" for row in rows]
        if key == "measure":
            listed = [f"{text} ({row['loop']})" for text, row in zip(listed, rows, strict=True)]
        yield held, 2, f"{', '.join(listed)}."


def _controller_orders(rows: list[Row]) -> Tallies:
    if rows := [r for r in rows if r.get("controller_order_paper") and r.get("controller_order")]:
        printed = rows[0]["controller_order_paper"]
        ours = [row["controller_order"] for row in rows]
        text = f"Ours have {', '.join(sorted(set(ours), key=int))}; the paper has {printed}."
        yield ours.count(printed), len(ours), text


def _timing(rows: list[Row]) -> Tallies:
    times = {row["method"]: float(row["seconds"]) for row in rows if row.get("seconds_paper")}
    if len(times) == len(paper.SOLVERS):
        bt, bst, tsia, irhmora = (times[method] for method in paper.SOLVERS)
        outcomes = {
            "TSIA and IRHMORA are each faster than BT and BST": max(tsia, irhmora) < min(bt, bst),
            "BST is slower than BT": bst > bt,
            "TSIA is faster than IRHMORA": tsia < irhmora,
        }
        for text, holds in outcomes.items():
            yield holds, 1, f"{text}."


def _formulas(rows: list[Row], *names: str) -> Tallies:
    for row in rows:
        if row["formula"] in names:
            text = f"{row['formula']}: relative residual {float(row['printed']):.0e} as printed"
            if row["corrected"]:
                text += f", and {float(row['corrected']):.0e} once corrected"
            yield float(row["printed"]) < _FORMULA_HOLDS, 1, f"{text}."


def _not_optimal(rows: list[Row]) -> Tallies:
    if rows := [row for row in rows if row.get("irhmora") and row.get("optimal")]:
        projected, descended = ([float(r[key]) for r in rows] for key in ("irhmora", "optimal"))
        held = sum(ours > 10 * best for ours, best in zip(projected, descended, strict=True))
        text = (
            "At the orders above round-off, IRHMORA's stationarity is "
            f"{min(projected):.0e} to {max(projected):.0e}, and the descent's "
            f"{min(descended):.0e} to {max(descended):.0e}."
        )
        yield held, len(rows), text


def _printed_values(rows: list[Row]) -> Tallies:
    ratios = [
        float(row[key]) / float(row[f"{key}_paper"])
        for row in rows
        for key in (*paper.SOLVERS, "measure")
        if row.get(f"{key}_paper") and row.get(key)
    ]
    if ratios:
        held = sum(1 / paper.CLOSE <= ratio <= paper.CLOSE for ratio in ratios)
        text = f"Ours are {min(ratios):.2g} to {max(ratios):.3g} times the printed values."
        yield held, len(ratios), text


CLAIMS = (
    Claim(
        "1",
        "IRHMORA has the least relative error at every order: the best of many runs",
        "It is below BT, BST and TSIA, at each order whose errors are above round-off. TSIA and "
        "IRHMORA each give the best run of a search, which the paper does not make.",
        partial(_ranked, winner="irhmora", rivals=["bt", "bst", "tsia"]),
        ["errors"],
    ),
    Claim(
        "1b",
        "The same by the paper's protocol: one run from a random start",
        "Every run is below BT, BST, and TSIA from the same start.",
        _single_runs,
        ["protocol"],
    ),
    Claim(
        "1c",
        "The same ranking where the beam has gain",
        "As for claim 1, with the same models measured only in the band of the table. The paper "
        "does not claim this, but most of an error can lie far above the loop's crossover.",
        partial(_ranked, winner="irhmora", rivals=["bt", "bst", "tsia"]),
        ["band"],
        examples=["beam"],
    ),
    Claim(
        "2",
        "On the beam, BT is slightly more accurate than TSIA",
        "BT's relative error is the lower one.",
        partial(_ranked, winner="bt", rivals=["tsia"]),
        ["errors"],
        examples=["beam"],
    ),
    Claim(
        "2b",
        "In Figure 2, BST's worst case is slightly better than IRHMORA's",
        "BST's peak of Δrel is the lower one, whatever IRHMORA's start. A peak of 1 is 0 dB.",
        _worst_case,
        ["worst_case"],
        examples=["beam"],
    ),
    Claim(
        "3",
        f"TSIA and IRHMORA converge within {paper.STEPS} steps",
        "Every run does. The paper states no stopping rule; ours is in methods.md.",
        _convergence,
        ["convergence"],
    ),
    Claim(
        "4",
        "A small ε has no noticeable effect on the accuracy",
        "The error changes by at most 10% over the three smallest values of ε.",
        _eps,
        ["eps"],
        examples=["beam", "fom"],
    ),
    Claim(
        "5",
        "BST and IRHMORA give the loop shapes closest to the target",
        "Each is over 1% closer than both BT and TSIA, in dB within a decade of crossover.",
        partial(_relative_methods_lead, key="distance"),
        ["robustness"],
    ),
    Claim(
        "6",
        "BST and IRHMORA give the best robust stability",
        "Each has a measure over 1% below those of both BT and TSIA. In brackets: the true loop.",
        partial(_relative_methods_lead, key="measure"),
        ["robustness"],
    ),
    Claim(
        "7",
        "The controllers have the printed orders",
        "Each method's controller has that many states.",
        _controller_orders,
        ["robustness"],
    ),
    Claim(
        "8",
        "TSIA is the fastest, then IRHMORA, BT and BST",
        "With the paper's solvers: dense BT and BST, and one start of each iteration. The same "
        "table also times low-rank BT and BST, which the paper does not use.",
        _timing,
        ["timing"],
        examples=["bips"],
    ),
    Claim(
        "9",
        "The proposition on the Gramian blocks",
        f"Its relative residual on random MIMO systems is below {_FORMULA_HOLDS:g}.",
        lambda rows: _formulas(rows, "proposition"),
    ),
    Claim(
        "10",
        "The theorem's three optimality conditions",
        f"Each matches finite differences to {_FORMULA_HOLDS:g} on random MIMO systems.",
        lambda rows: _formulas(rows, "condition 1", "condition 2", "condition 3"),
    ),
    Claim(
        "11",
        "The projection misses the conditions by d1, d2 and d3",
        "Each equals its condition's residual at a fixed point of IRHMORA.",
        lambda rows: _formulas(rows, "d1", "d2", "d3"),
    ),
    Claim(
        "12",
        "A projection approaches a local optimum, but does not reach it",
        "A descent meets the optimality conditions over ten times more closely than IRHMORA. "
        "Round-off stops it early where the error is tiny.",
        _not_optimal,
        ["stationarity"],
        examples=["beam", "fom"],
    ),
    Claim(
        "13",
        "The printed values",
        "Each of ours is within 10% of the paper's.",
        _printed_values,
        ["errors", "robustness"],
    ),
)
