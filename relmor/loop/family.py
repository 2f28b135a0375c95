"""The plants that one controller must serve: models, models with delays, and measured responses."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeVar

from relmor.control.obstacles import without_hidden_integrators
from relmor.control.sampling import stand_in_form, to_w_plane
from relmor.control.weights import require_short
from relmor.errors import NoController, RelmorError, quiet
from relmor.linalg.block import Block
from relmor.loop.delays import DelayedLoop, rational_form, small_model
from relmor.loop.loop import Loop, Plant, as_controller
from relmor.loop.measured_loop import MeasuredLoop, fitted_model, usable_samples
from relmor.loop.model_loop import ModelLoop
from relmor.plant.refinement import stand_in_for
from relmor.systems.convert import is_model
from relmor.systems.delayed import Delayed, with_its_delay
from relmor.systems.frequency_data import FrequencyData
from relmor.systems.system import System, common_dt

T = TypeVar("T")

ALONE = "the plant"
"""The name of a plant that was not given in a list."""


@dataclass(frozen=True, eq=False)
class Family:
    """Plants with the same inputs and outputs, by name."""

    members: Mapping[str, Plant]
    notes: tuple[str, ...] = ()
    """What was left out of them."""

    @classmethod
    def of(cls, plants: Any, band: Any = None) -> "Family":
        """Read a plant, or a list or mapping of plants. `band` is the part of any data to use."""
        if isinstance(plants, Mapping):
            given = {str(name): plant for name, plant in plants.items()}
        elif isinstance(plants, list | tuple) and (not plants or any(map(is_model, plants))):
            given = {f"plant {number}": plant for number, plant in enumerate(plants, 1)}
        else:
            given = {ALONE: plants}
        if not given:
            raise RelmorError("the list of plants is empty")
        members = {}
        notes = {}
        for name, plant in given.items():
            with _naming(name):
                member = with_its_delay(plant)
                if isinstance(member, FrequencyData):
                    member, notes[name] = usable_samples(member, band)
                else:
                    require_short("a plant", rational_part(member))
                members[name] = member
        if band is not None and not notes:
            raise RelmorError("band is for a measured response, and no plant is one")
        family = cls(members, by_member(notes))
        family._require_alike()
        return family

    @property
    def first(self) -> Plant:
        """A member, for its shape."""
        return next(iter(self.members.values()))

    @property
    def dt(self) -> float:
        """The sample time of the members that have one; else 0."""
        return common_dt(*(member.dt or None for member in self.members.values()))

    @property
    def order(self) -> int:
        """The most states that a member has."""
        models = [each for each in self.members.values() if not isinstance(each, FrequencyData)]
        return max((rational_part(each).order for each in models), default=0)

    @property
    def in_words(self) -> str:
        """How a message speaks of all the members."""
        return ALONE if len(self.members) == 1 else "all the plants"

    def as_given(self, values: Iterable[T]) -> T | tuple[T, ...]:
        """Return a value for each member: as a tuple, or alone if the plant came alone."""
        return next(iter(values)) if ALONE in self.members else tuple(values)

    def controller(self, K: Any) -> System:
        """Return K as a system, after checking that it fits every member."""
        for member in self.members.values():
            K = as_controller(K, member)
        assert isinstance(K, System)
        return K

    def loops(self, K: Any) -> dict[str, Loop]:
        """Return each member's loop with K."""
        K = self.controller(K)
        loops = {}
        for name, member in self.members.items():
            with _naming(name):
                loops[name] = _loop(member, K)
        return loops

    def instability(self, K: Any, loops: Mapping[str, Loop]) -> str:
        """Say which of K's `loops` are not stable and why, if any; and whether -K would do."""
        if not (reasons := unstable_members(loops)):
            return ""
        K = self.controller(K)
        opposite = self.loops(System(K.A, K.B, -K.C, -K.D, K.E, dt=K.dt)).values()
        with quiet():
            works = all(loop.verdict.state == "stable" and not loop.doubt for loop in opposite)
        if works:
            reasons += "; -K does give a stable loop, and the sign here is u = -K y"
            if any(isinstance(loop, MeasuredLoop) for loop in opposite):
                reasons += " (analysers often export -L)"
        return reasons

    def without_hidden_integrators(self) -> "Family":
        """Drop the integrators that a member's inputs or outputs miss, with a note."""
        members = dict(self.members)
        notes = {}
        for name, member in self.members.items():
            if not isinstance(member, FrequencyData):
                with _naming(name):
                    system, notes[name] = without_hidden_integrators(rational_part(member))
                members[name] = _with_system(member, system)
        return Family(members, self.notes + by_member(notes))

    def with_sample_time(self, dt: float) -> "Family":
        """Return the family with `dt` in place of a sample time that is unknown."""
        members = dict(self.members)
        for name, member in self.members.items():
            if member.dt is not True:
                continue
            if isinstance(member, FrequencyData):
                members[name] = FrequencyData(
                    member.omega / dt, member.values, dt=dt, coherence=member.coherence
                )
                continue
            H = rational_part(member)
            H = System(H.A, H.B, H.C, H.D, H.E, name=H.name, dt=dt)
            members[name] = Delayed(H, member.delays * dt) if isinstance(member, Delayed) else H
        return replace(self, members=members)

    @cached_property
    def fitted(self) -> "Family":
        """The family with a model in place of each measured response.

        A controller that is tuned on the samples themselves is tuned to their noise.
        """
        members = dict(self.members)
        notes = {}
        for name, member in self.members.items():
            if isinstance(member, FrequencyData):
                with _naming(name):
                    members[name], notes[name] = fitted_model(member)
        return Family(members, by_member(notes)) if notes else self

    @property
    def systems(self) -> dict[str, System]:
        """The rational part of each member's model."""
        return {name: rational_part(member) for name, member in self.fitted.members.items()}

    @property
    def longest_delay(self) -> float:
        """In seconds; zero if there is none."""
        delayed = [each for each in self.members.values() if isinstance(each, Delayed)]
        return max((float(each.delays.max()) for each in delayed), default=0.0)

    def models(self, dt: float, error: float, reach: float = 0.0) -> list[Block]:
        """Return each member in the w plane, with its delays accurate up to the frequency `reach`.

        `error` is the share that a large plant's surrogate may be off by.
        """
        models = []
        for member in self.fitted.members.values():
            if isinstance(member, Delayed):
                small = Delayed(small_model(member.system), member.delays)
                models.append(rational_form(small, dt, reach))
            else:
                assert isinstance(member, System)
                stand_in = stand_in_for(member, error, order=member.order)
                models.append(to_w_plane(stand_in_form(stand_in, dt), dt))
        return models

    def require_samples_around(self, crossover: float) -> None:
        """Refuse a crossover that lies outside a measured member's range."""
        for name, member in self.members.items():
            if isinstance(member, FrequencyData):
                low, high = member.omega[[0, -1]]
                if not low < crossover < high:
                    range_ = f"the samples, from {low:.3g} to {high:.3g} rad/s"
                    reason = f"the crossover of {crossover:.3g} rad/s lies outside {range_}"
                    raise NoController(by_member({name: reason})[0])

    def _require_alike(self) -> None:
        shapes = {name: f"{each.outputs} x {each.inputs}" for name, each in self.members.items()}
        if len(set(shapes.values())) > 1:
            listed = ", ".join(f"{name} is {shape}" for name, shape in shapes.items())
            raise RelmorError(f"the plants must have the same inputs and outputs, but {listed}")
        if self.dt is True and not all(member.dt for member in self.members.values()):
            raise RelmorError("beside a continuous plant, a sampled one needs its sample time")


def unstable_members(loops: Mapping[str, Loop]) -> str:
    """Say which loops are not stable, and why; nothing if all are."""
    verdicts = {name: loop.verdict for name, loop in loops.items()}
    notes = {name: each.note for name, each in verdicts.items() if each.state != "stable"}
    return "; ".join(by_member(notes))


def by_member(notes: Mapping[str, str]) -> tuple[str, ...]:
    """Return each different note once, after the names of the members that it is about."""
    names: dict[str, list[str]] = {}
    for name, note in notes.items():
        names.setdefault(note, []).append(name)
    return tuple(
        note if which == [ALONE] else f"for {', '.join(which)}, {note}"
        for note, which in names.items()
        if note
    )


def _loop(member: Plant, K: System) -> Loop:
    if isinstance(member, FrequencyData):
        return MeasuredLoop(member, K)
    if isinstance(member, Delayed) and member.delays.any():
        return DelayedLoop(member, K)
    return ModelLoop(rational_part(member), K)


def rational_part(member: Plant) -> System:
    """Return a model without its delays."""
    system = member.system if isinstance(member, Delayed) else member
    assert isinstance(system, System)
    return system


def _with_system(member: Plant, system: System) -> Plant:
    return Delayed(system, member.delays) if isinstance(member, Delayed) else system


@contextmanager
def _naming(name: str) -> Iterator[None]:
    """Say which member a refusal is about."""
    try:
        yield
    except RelmorError as error:
        error.args = by_member({name: str(error)})
        raise
