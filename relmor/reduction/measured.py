"""`reduce` for what an instrument recorded: a frequency response, or a long impulse response."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from relmor.analysis.on_samples import advanced, checked_delay, within
from relmor.errors import RelmorError
from relmor.frequency.objective import Band
from relmor.frequency.words import band_in_words, taken_out
from relmor.linalg.block import Block
from relmor.linalg.modal import Modal
from relmor.measured.causes import best_onset
from relmor.measured.notes import ALL_NOISE, findings
from relmor.measured.orders import EXACT, Fits
from relmor.measured.problem import MeasuredProblem, sampled_filter
from relmor.measured.recipe import bare
from relmor.plant.refinement import exact_stand_in
from relmor.plant.stand_in import diagonalised
from relmor.reduction.filters import filter_delay, has_linear_phase
from relmor.reduction.judge import fewer_states
from relmor.reduction.request import Request, Task, posed
from relmor.reduction.result import Reduction
from relmor.summary import Kind, Note
from relmor.systems.frequency_data import FrequencyData
from relmor.systems.system import System

_ONSET_ORDER = 16  # at which delays are compared, if a tolerance is to choose the order
_FAR_OFF = 0.9  # a model that misses a resonance altogether is just under 100% off there


@dataclass(frozen=True, eq=False, repr=False)
class MeasuredReduction(Reduction):
    """A model fitted to a `FrequencyData`. Its errors are those on the samples, divided by them."""

    plant: Any
    noise: float = 0.0
    """An estimate of the samples' relative noise, as a root mean square."""
    _is_mean = True

    @property
    def frequency_range(self) -> Band:
        """The first and the last frequency that was fitted. The model says nothing beyond them."""
        omega = self.plant.omega[within(self.plant, self.band)]
        return float(omega[0]), float(omega[-1])

    @cached_property
    def lower_limit(self) -> None:
        """Samples give no limit."""

    @cached_property
    def stationarity(self) -> float:
        """Not known, since the optimality conditions need the plant at all frequencies."""
        raise RelmorError("stationarity is not known for a fit to samples; read `converged`")

    def __repr__(self) -> str:
        status = "converged" if self.converged else "not converged"
        return f"Reduction(order {self.rom.order} for {len(self.plant.omega)} samples, {status})"

    def _about_plant(self) -> tuple[str, dict[str, Any]]:
        numbers = {"states": None, "noise": self.noise, "frequency_range": self.frequency_range}
        return "for a measured response", numbers


@np.errstate(all="ignore")
def reduce_measured(request: Request, order: int | None) -> Reduction:
    """Fit a stable model to a `FrequencyData` or to a long filter."""
    task, problem = _on_samples(posed(request, order or _ONSET_ORDER))
    if (order or 1) > problem.most_states:
        raise RelmorError(
            f"too few frequencies for order {order or 1}: {len(problem.omega)} samples"
            f"{' in the band' * bool(task.band)} determine at most {problem.most_states} states"
        )
    fits = Fits(problem, replace(task.options, earlier=_initial(task, problem)))
    chosen = fits.lowest_within(task.tol) if task.tol else fits.supported(task.order)
    return _judged(replace(task, order=order or chosen), fits, chosen)


def _on_samples(task: Task) -> tuple[Task, MeasuredProblem]:
    """Return the task with its delay settled, and the problem on its samples."""
    plant = task.plant
    delay = task.delay
    if is_data := isinstance(plant, FrequencyData):
        data = task.scales.applied(plant)
        delay = checked_delay(0 if delay is None else delay, plant.dt)
    else:
        register = exact_stand_in(plant, 0).register  # whose FFT the error measure shares
        assert register
        data = sampled_filter(register, plant.dt, task.band)
        if delay is None:
            whole = MeasuredProblem.of(data, task.band, task.eps)
            delay = best_onset(whole, register.taps, task.order)
        delay = filter_delay(plant, delay)
    problem = MeasuredProblem.of(advanced(data, delay), task.band, task.eps)
    dc = None
    if task.objective.match_dc:
        if is_data and plant.omega[0]:
            raise RelmorError(
                "match_dc needs a sample at the frequency 0, and the response has none"
            )
        dc = (data.values if is_data else plant.response([0.0]))[0].real
        dc = dc.T if problem.is_transposed else dc
    problem = replace(problem, norm=task.objective.norm, by_plant=is_data, dc=dc)
    return replace(task, delay=delay), problem


def _initial(task: Task, problem: MeasuredProblem) -> tuple[Modal, ...]:
    """Return the user's start, if there is one, as the problem sees it."""
    if task.options.initial is None:
        return ()
    start = problem.time.to_half_plane(Block.of_system(task.scales.applied(task.options.initial)))
    if not (modal := diagonalised(start.system)):  # a repeated pole has no residue to start from
        poles = np.linalg.eigvals(start.system.A) + 0j
        return (bare(problem.damped(poles[poles.imag >= 0])),)
    rom = replace(modal, constant=start.D).mirrored()
    return (rom.transposed() if problem.is_transposed else rom,)


def _judged(task: Task, fits: Fits, order: int) -> Reduction:
    plant = task.plant
    problem = fits.problem
    outcome = fits.at(order)
    model = problem.in_own_plane(fits.model(order))
    rom = task.scales.inverse().applied(
        System(*model.system, model.D, name=plant.name, dt=plant.dt)
    )
    mean = fits.model(order, "h2")
    is_exact = fits.mean_error(mean) <= EXACT
    is_noise = fits.is_near_noise(mean)
    why = "" if is_exact else "further states only follow the noise"
    notes = [*taken_out(task.delay, plant.dt), *fewer_states(order, task.order, why)]
    remedies = ["a higher order"]
    if problem.by_plant:
        fit = MeasuredReduction.of(task, rom, outcome, noise=fits.noise(mean))
        valid = (
            f"the error is that on the {len(problem.omega):,} samples, and holds only "
            f"{band_in_words(fit.frequency_range, plant.dt)}"
        )
        fit = fit.changed(feedthrough=True)
        result: Reduction = fit.noting(Note(valid), *notes, *findings(fits, mean, task.delay))
        limit = np.inf if is_noise and fit.noise < ALL_NOISE else _FAR_OFF
    else:
        result = Reduction.of(task, rom, outcome).noting(*notes)
        remedies += ["a larger eps", *["minimum_phase"] * has_linear_phase(plant.taps)]
        limit = 1
    if not result.warning and result.peak.value > limit:
        band = "a narrower band" if task.band else "a band"
        words = f"the model is off by {result.peak_in_words}; try {', '.join(remedies)}, or {band}"
        result = result.noting(Note(words, Kind.WARNING))
    reasons = []
    if outcome.best and not (outcome.best.converged or is_exact):
        steps = outcome.best.steps
        reasons.append(f"the fit did not converge in {steps} steps; this is its best model")
    if task.tol and not result.error.value <= task.tol:
        why = ", and further states would only follow the noise" * is_noise
        reasons.append(
            f"the tolerance {task.tol:g} cannot be met: the error is {result.error}{why}"
        )
    return result.noting(*(Note(words, Kind.SHORTFALL) for words in reasons))
