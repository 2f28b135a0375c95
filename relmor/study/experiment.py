"""A plant with the settings under which it is reduced: what every notebook starts from."""

import os
import sys
from collections.abc import Iterable, Mapping, Sequence
from contextlib import nullcontext, suppress
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from relmor.errors import RelmorError
from relmor.files import slug
from relmor.frequency.relative import Floor
from relmor.io.benchmarks import fingerprint
from relmor.io.loading import load
from relmor.plant.gain import choose_eps
from relmor.progress import Bar
from relmor.render.table import Table
from relmor.search.options import DEFAULT_MAX_STEPS, DEFAULT_STARTS
from relmor.study import paper
from relmor.study.candidates import AnyCandidate, Candidate, Methods, candidate, candidates
from relmor.study.digests import REDUCTION_CODE, code_digest, digest
from relmor.study.function_digest import own_changes_ignored
from relmor.study.machine import one_core
from relmor.study.record import MethodFailed, Record, criterion_of
from relmor.systems.convert import as_system
from relmor.systems.system import System

if TYPE_CHECKING:  # matplotlib is slow to import
    from relmor.render.plot import Plot

T = TypeVar("T")
R = TypeVar("R", bound="Table | Plot")


@dataclass
class Experiment:
    """Reduces one plant on demand, and remembers the results.

    `model` is a benchmark's name or a path. With `eps=None`, it follows the plant's gain.
    `shift`, `var`, `inputs`, `outputs`, `dt` and `columns` are those of `relmor.load`. A method is
    a name, a function of a plant and an order, or such a function as ``"mine.py:function"``.
    """

    model: str | os.PathLike[str]
    shift: float = 0.0
    eps: float | None = None
    seed: int = 0
    starts: int = DEFAULT_STARTS
    max_steps: int = DEFAULT_MAX_STEPS
    name: str | None = None
    results: str | os.PathLike[str] | None = None
    """Where reduced models are cached; by default the checkout's `results`."""
    output: str | os.PathLike[str] | None = None
    """Where `keep` writes; by default a folder of `results` that the workflow never reads."""
    cached: bool = True
    progress: bool = True
    _: KW_ONLY
    var: Mapping[str, str] | None = None
    inputs: Sequence[int] | None = None
    outputs: Sequence[int] | None = None
    dt: float | None = None
    columns: Sequence[str] | None = None
    options: Mapping[str, Any] = field(default_factory=dict)
    """Further arguments of `relmor.reduce`, for the methods that take an objective. Their `norm`
    and `band` are also those in which the error of every method is measured."""
    _records: dict[str, Record | RelmorError] = field(default_factory=dict, init=False, repr=False)

    @cached_property
    def plant(self) -> System:
        """The full model."""
        return self._load()

    @cached_property
    def chosen_eps(self) -> float:
        """The value of eps in use."""
        return choose_eps(as_system(self.plant), self.eps)  # which refuses measured data

    @property
    def criterion(self) -> dict[str, Any]:
        """The `norm` and `band` of every `Record.error`, where they are not the paper's."""
        return criterion_of(self.options)

    @property
    def title(self) -> str:
        """What captions call the plant."""
        name = self.name or Path(self.model).stem
        return f"{name} (shifted by {self.shift:g})" if self.shift else name

    @property
    def is_from_paper(self) -> bool:
        """Whether this very model, in this norm, has tables in the paper."""
        return paper.is_example(self.model, self.shift) and not (self._selection or self.criterion)

    def reported(self, quantity: str, order: int, method: str) -> str | None:
        """Return the paper's value, if it prints one for this very model."""
        if not self.is_from_paper:
            return None
        return paper.reported(str(self.model), quantity, order, method)

    def reduced(self, method: AnyCandidate, order: int, **changes: Any) -> Record:
        """Return one reduction, with `changes` to the arguments of `relmor.reduce`.

        Raises MethodFailed if a user's method does not give a stable model.
        """
        return self._remembered(candidate(method).changed(**changes), int(order))

    def timed(self, method: AnyCandidate, solver: str, order: int) -> Record:
        """Return a reduction on one core, of a plant that has been through nothing yet.

        The solver "direct" gets one start, as in the paper.
        """
        model = candidate(method).changed(**({"starts": 1} if solver == "direct" else {}))
        record = self._remembered(model, int(order), solver)
        if solver == "auto":  # `reduced` would find the same model again
            self._remembered(model, int(order), known=record)
        return record

    def reductions(self, methods: Methods, orders: Iterable[int]) -> dict[tuple[str, int], Record]:
        """Return the reductions by the method's name and the order, less those that failed."""
        records = {}
        for model, order in self.each(product(candidates(methods), orders), "reducing"):
            if model.is_made_at(order):
                with suppress(MethodFailed):
                    records[model.name, order] = self.reduced(model, order)
        return records

    def at_order(self, methods: Methods, order: int) -> dict[str, Record]:
        """Return the reductions to one order by the method's name, less those that failed."""
        return {name: record for (name, _), record in self.reductions(methods, [order]).items()}

    def each(self, items: Iterable[T], doing: str) -> Iterable[T]:
        """Go through `items` with a progress bar."""
        # A notebook shows standard error as a red box, which stays when the bar is gone.
        stream = sys.stdout if "ipykernel" in sys.modules else sys.stderr
        return Bar(list(items), desc=doing, leave=False, file=stream, disable=not self.progress)

    def keep(self, name: str, result: R) -> R:
        """Save a table or a figure in the output folder, and return it for display."""
        if isinstance(result, Table):  # every plant's table has the same `name`
            result.name = f"{slug(self.title)[:40]}_{name}"
        result.save(self.folder / name)
        return result

    @property
    def folder(self) -> Path:
        """The output folder, which is made if need be."""
        folder = Path(self.output or self._results / "interactive" / self._label)
        folder.mkdir(parents=True, exist_ok=True)
        return folder

    def arguments(self, model: Candidate) -> dict[str, Any]:
        """Return the keyword arguments with which `relmor.reduce` makes this model."""
        options: dict[str, Any] = {"eps": self.chosen_eps}
        if model.method.is_iterative:
            options["starts"] = self.starts
        if model.method.is_iterative and not model.method.function:
            options["max_steps"] = self.max_steps
        if model.method.takes_objective:
            options |= self.options
        return options | model.seeded(self.seed).changes | model.changes

    def _remembered(
        self, model: Candidate, order: int, solver: str | None = None, known: Record | None = None
    ) -> Record:
        """Return a record from memory or from disk; or else keep the `known` or a new one."""
        options = self.arguments(model)
        criterion = self.criterion | {"eps": options["eps"] or self.chosen_eps}
        settings = [{key: _as_key(each[key]) for key in each} for each in (criterion, options)]
        key = digest([self._identity, model.method.name, model.code, order, solver, settings])
        if key not in self._records:
            name = f"{self._label}_{slug(model.method.name)}_{order}_{key}.json"
            path = self._results / "roms" / name
            is_saved = self.cached and model.may_be_saved
            try:
                record = Record.read(path, self.plant, criterion["eps"]) if is_saved else None
                if record is None:
                    record = known or self._computed(model, order, criterion, solver)
                    if is_saved:
                        record.write(path)
                self._records[key] = record
            except RelmorError as failure:  # not saved, since its cause may lie outside the code
                self._records[key] = failure
        if isinstance(found := self._records[key], RelmorError):
            raise found
        return found

    def _computed(
        self, model: Candidate, order: int, criterion: dict[str, Any], solver: str | None
    ) -> Record:
        method = model.method
        options = self.arguments(model)
        with own_changes_ignored(method.function) if method.function else nullcontext():
            if solver is None:
                return Record.compute(self.plant, order, method, criterion, **options)
            with one_core():
                options["solver"] = solver
                return Record.compute(self._load(), order, method, criterion, **options)

    def _load(self) -> System:
        return load(self.model, shift=self.shift, **self._selection)

    @property
    def _selection(self) -> dict[str, Any]:
        given = {key: getattr(self, key) for key in ("var", "inputs", "outputs", "dt", "columns")}
        return {key: value for key, value in given.items() if value is not None}

    @property
    def _results(self) -> Path:
        in_checkout = (paper.CHECKOUT / "Snakefile").exists()
        return Path(self.results or (paper.CHECKOUT / "results" if in_checkout else "results"))

    @property
    def _label(self) -> str:
        return slug(Path(self.model).stem)

    @cached_property
    def _identity(self) -> list[str]:
        if not self.cached:
            return []
        return [fingerprint(self.plant), code_digest(*REDUCTION_CODE)]


def _as_key(argument: Any) -> Any:
    """Return what stands for an argument of `reduce` in JSON."""
    if isinstance(argument, Floor):
        return ["floor", argument]
    return fingerprint(argument) if isinstance(argument, System) else argument
