"""`reduce` for what an instrument recorded: a frequency response, or a long impulse response."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from relmor.analysis.measure import ErrorNorm
from relmor.errors import RelmorError
from relmor.frequency.objective import Band
from relmor.linalg.modal import Modal
from relmor.optimal.measured import bare
from relmor.parallel.workers import stop_if_abandoned
from relmor.plant.measured import advanced, checked_delay, sampled_filter, within
from relmor.plant.refinement import exact_stand_in
from relmor.plant.stand_in import diagonalised
from relmor.reduction import measured_notes as notes
from relmor.reduction.filters import filter_delay
from relmor.reduction.measured_causes import best_onset
from relmor.reduction.measured_order import Fits
from relmor.reduction.request import Request
from relmor.reduction.result import Reduction
from relmor.search.measured import MeasuredProblem
from relmor.systems.bilinear import to_continuous, to_discrete
from relmor.systems.frequency_data import FrequencyData, is_frequency_data
from relmor.systems.register import LONG_FILTER
from relmor.systems.system import System

_ONSET_ORDER = 16  # at which delays are compared, if a tolerance is to choose the order


@dataclass(frozen=True, eq=False, repr=False)
class MeasuredReduction(Reduction):
    """A model fitted to a `FrequencyData`. Its errors are those on the samples, divided by them."""

    plant: Any
    noise: float = 0.0
    """An estimate of the samples' relative noise, as a root mean square."""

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

    def _relative_error(self, kind: str, norm: str) -> ErrorNorm:
        return super()._relative_error("rel", norm)


def is_measured(plant: Any, method: Any) -> bool:
    """Say whether this call of `reduce` is one for `reduce_measured`."""
    taps = plant.taps if isinstance(plant, System) and method == "optimal" else None
    return is_frequency_data(plant) or (taps is not None and len(taps) > LONG_FILTER)


@np.errstate(all="ignore")
def reduce_measured(request: Request, order: int | None, eps: float) -> Reduction:
    """Fit a stable model to a `FrequencyData` or to a long filter."""
    plant, delay, band, tol = request.plant, request.delay, request.band, request.tol
    objective, options = request.objective, request.options
    if is_data := isinstance(plant, FrequencyData):
        data, delay = plant, checked_delay(0 if delay is None else delay, plant.dt)
    else:
        data, delay = _as_samples(plant, order, band, delay, eps)
    problem = replace(
        MeasuredProblem.of(advanced(data, delay), band, eps),
        norm=objective.norm,
        by_plant=is_data,
        dc=_dc_gain(plant) if objective.match_dc else None,
        stop_if_cancelled=stop_if_abandoned,
    )
    fits = Fits(problem, replace(options, earlier=_initial(options.initial, data, problem)))
    if (order or 1) > fits.most_states:
        raise RelmorError(
            f"too few frequencies for order {order or 1}: {len(problem.omega)} samples"
            f"{' in the band' * bool(band)} determine at most {fits.most_states} states"
        )
    # A filter's H2 error is a mean over the whole circle, of which a band is a part.
    is_mean = is_data or objective.norm == "hinf"
    share = 1 if is_mean else 2 * np.ptp(np.arctan(problem.omega)) / np.pi
    chosen = fits.lowest_within(tol / np.sqrt(share)) if tol else fits.supported(order or 1)
    outcome, request = fits.at(chosen), replace(request, delay=delay)
    assert outcome.best
    make = partial(MeasuredReduction.of, noise=fits.noise(chosen)) if is_data else Reduction.of
    result = make(
        request, _system(outcome.best.rom, data, plant.name), order or chosen, eps, outcome
    )
    remarks, warning = notes.on_data(result, fits) if is_data else notes.on_filter(result)
    return result.noting(notes.shortfalls(result, outcome.best, fits, tol), remarks, warning)


def _as_samples(
    plant: System, order: int | None, band: Band | None, delay: Any, eps: float
) -> tuple[FrequencyData, int]:
    """Return a filter's samples, and the delay to take off."""
    register = exact_stand_in(plant, 0).register  # whose FFT the error measure shares
    assert register
    data = sampled_filter(register, plant.dt, band)
    if delay is None:
        problem = MeasuredProblem.of(data, band, eps)
        delay = best_onset(problem, register.taps, order or _ONSET_ORDER)
    return data, filter_delay(plant, delay)


def _dc_gain(plant: System | FrequencyData) -> np.ndarray:
    if isinstance(plant, System):
        return plant.response([0.0])[0].real
    if plant.omega[0]:
        raise RelmorError("match_dc needs a sample at the frequency 0, and the response has none")
    gain = plant.values[0].real
    return gain.T if plant.outputs > plant.inputs else gain


def _initial(
    initial: System | None, data: FrequencyData, problem: MeasuredProblem
) -> tuple[Modal, ...]:
    """Return the user's start, if there is one, as `MeasuredProblem` poses the plant."""
    if initial is None:
        return ()
    system = initial.pencil.realization()
    system, D = to_continuous(system) if data.dt else (system, 0.0)
    if not (modal := diagonalised(system)):  # a repeated pole has no residue to start from
        poles = np.linalg.eigvals(system.A) + 0j
        return (bare(problem.damped(poles[poles.imag >= 0])),)
    rom = replace(modal, constant=initial.pencil.D + D).mirrored()
    return (rom.transposed() if data.outputs > data.inputs else rom,)


def _system(rom: Modal, data: FrequencyData, name: str) -> System:
    """Return the fitted model in the plant's own time and orientation."""
    rom = rom.transposed() if data.outputs > data.inputs else rom
    system, D = to_discrete(rom.realization()) if data.dt else (rom.realization(), 0.0)
    return System(*system, rom.constant + D, name=name, dt=data.dt)
