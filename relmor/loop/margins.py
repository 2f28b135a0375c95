"""What a control engineer asks of a loop: its margins, its bandwidth and its step response."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy.optimize.elementwise import find_root

from relmor.control.sampling import delta_at, to_s_plane
from relmor.control.weights import has_pure_derivative
from relmor.errors import AccuracyWarning, RelmorError, warn
from relmor.frequency.peak import singular_values
from relmor.linalg.arrays import Array
from relmor.linalg.block import Block
from relmor.loop.delays import small_model
from relmor.loop.disk import disk_margin, joint_disk_margin
from relmor.loop.family import Family, by_member, rational_part
from relmor.loop.loop import Loop
from relmor.loop.model_loop import ModelLoop
from relmor.loop.steps import StepResponse, step_figures
from relmor.parallel.threads import blas_threads
from relmor.systems.delayed import Delayed
from relmor.systems.frequency_data import FrequencyData
from relmor.systems.system import System

_LARGEST_MARGIN = 1e6
_REAL = 1e-2  # radians
_NEARLY_REAL = np.pi / 4  # at an end, since data may begin not far below the first pole
_SMALL_JOINT_MARGIN = 0.25  # about what a gamma of 4, the usual limit, still guarantees
_RINGING = 0.1  # a mode with less damping swings over three times before it is down to 10%
_NOTCH = 0.2  # K's gain at a pole that it cancels, beside its gain half an octave away


@dataclass(frozen=True)
class Margins:
    """The margins and the speed of a stable loop. Frequencies are in rad/s and times in seconds.

    With several channels each figure is that of the worst. The gain, phase and delay margins are
    then for one input or output at a time.
    """

    gain_margin: float
    """The factor by which the gain may rise; infinite above 1e6."""
    lower_gain_margin: float
    """The factor to which it may fall; zero below 1e-6."""
    phase_margin: float
    """In degrees; infinite if the gain never passes one."""
    disk_margin: float
    """For all the inputs at once, or all the outputs: the lesser of the two."""
    peak_sensitivity: float
    """The peak of ``S = (I + H K)^-1``."""
    bandwidth: float
    """Where S first reaches 0.707."""
    rise_time: float
    """From 10% to 90% of the final value."""
    overshoot: float
    """In per cent of the final value."""
    settling_time: float
    """From when every output stays within 2% of the step of its final value."""
    step: StepResponse | None = field(repr=False, compare=False)
    """The response to a unit step in each reference; None for measured data."""
    crossover: float = np.nan
    """Where the loop's largest gain first falls through one; nan if it never does."""
    crossovers: tuple[float, ...] = field(default=(), repr=False)
    """Every frequency at which that gain passes one."""
    delay_margin: float = np.nan
    """The further delay that the loop stands."""
    joint_disk_margin: float = np.nan
    """For all the inputs and all the outputs together."""
    peak_complementary: float = np.nan
    """The peak of ``T = I - S``, from references and noise to the outputs."""
    peak_control: float = np.nan
    """The peak of ``K S``, from references and noise to the plant's inputs."""
    peak_disturbance: float = np.nan
    """The peak of ``S H``, from disturbances at those inputs to the outputs."""
    is_siso: bool = field(default=True, repr=False)
    notes: tuple[str, ...] = ()
    """What falls short, then what was assumed."""

    @property
    def disk_gain_margin(self) -> float:
        """The factor, up or down, that the disk margin guarantees."""
        return disk_gain(self.disk_margin)

    @property
    def disk_phase_margin(self) -> float:
        """The phase, in degrees, that the disk margin guarantees."""
        return disk_phase(self.disk_margin)


def disk_gain(size: float) -> float:
    """Return the factor, up or down, that a disk margin of this size guarantees."""
    return (2 + size) / (2 - size) if size < 2 else np.inf


def disk_phase(size: float) -> float:
    """Return the phase, in degrees, that it guarantees."""
    return float(np.degrees(2 * np.arctan(size / 2)))


def loop_margins(plant: Any, K: Any = None, *, design: Any = None, band: Any = None) -> Any:
    """Return the margins, peaks and step response of the loop ``u = -K y``.

    For a list of plants, the result is a tuple with the `Margins` of each.
    If the plant has more outputs than inputs, S, T and the step response are those at its inputs.

    Parameters
    ----------
    plant
        A continuous or sampled system, with its own D and any delays from `delayed`. A large one
        is replaced by a surrogate. Or a measured response, as `control.frd` gives it: the figures
        then hold over its range, there is no step response, and `notes` says what stability rests
        on. Or a list of any of these, or a mapping from their names.
    K
        A system, a gain, or a result that has a `controller`. If K is sampled and the plant
        continuous, the loop has a zero-order hold, and is seen at the sampling instants. An ideal
        PID will do as a `control.tf`, if the loop is proper.
    design
        Another name for K.
    band
        The lowest and highest frequency of a measured response to use, in rad/s.

    Raises
    ------
    RelmorError
        If the plant does not fit the controller, or a loop is not stable.

    Warns
    -----
    AccuracyWarning
        If K cancels a lightly damped pole, several channels have a small joint margin, or
        measured data leave stability in doubt.

    References
    ----------
    P. Seiler, A. Packard and P. Gahinet, "An introduction to disk margins", IEEE Control Systems
    Magazine 40(5), 2020.

    Examples
    --------
    >>> import control
    >>> s = control.tf("s")
    >>> margins = loop_margins(1 / (s + 1) ** 2, 2 + 1 / s)
    >>> round(margins.phase_margin), round(margins.crossover, 2), round(margins.delay_margin, 2)
    (60, 1.09, 0.96)
    """
    if (K is None) == (design is None):
        raise RelmorError("give one controller K")
    K = design if K is None else K
    family = Family.of(plant, band)
    lead = 0.0
    if has_pure_derivative(K):
        family, K, lead = _with_lead_in_plants(family, K)
    with blas_threads(family.order, "auto"):
        family, loops = judged_loops(family, K)
        if reason := family.instability(K, loops):
            raise RelmorError(f"only a stable loop has margins, but {reason}")
        found = {name: margins_of(loop) for name, loop in loops.items()}
        for name, loop in loops.items():
            found[name] = _without_lead(found[name], loop, lead) if lead else found[name]
    for name, margins in found.items():
        for note in margins.notes:
            warn(by_member({name: note})[0], AccuracyWarning)
    return family.as_given(
        replace(each, notes=(*each.notes, *family.notes, *filter(None, [loops[name].verdict.note])))
        for name, each in found.items()
    )


def judged_loops(family: Family, K: Any) -> tuple[Family, dict[str, Loop]]:
    """Return the family and its loops; without hidden integrators if a loop is marginal."""
    loops = family.loops(K)
    if any(loop.verdict.state == "marginal" for loop in loops.values()):
        minimal = family.without_hidden_integrators()
        if minimal.notes != family.notes:
            return minimal, minimal.loops(K)
    return family, loops


def _with_lead_in_plants(family: Family, K: Any) -> tuple[Family, Any, float]:
    """Move a factor ``1 + s / a`` from an ideal PID to the plants; the loop stays the same."""
    import control  # whoever has such a K has imported it

    zeros = np.concatenate([np.roots(numerator) for numerator in K.num_array.flat])
    corner = float(np.abs(zeros).max(initial=0)) or 1.0
    proper = control.tf(
        K.num_list, [[np.polymul(each, [1 / corner, 1]) for each in row] for row in K.den_list]
    )
    members = dict(family.members)
    for name, member in members.items():
        if isinstance(member, FrequencyData):
            lead = 1 + 1j * member.omega[:, None, None] / corner
            members[name] = member.with_values(member.values * lead)
            continue
        block = Block.of_system(small_model(rational_part(member)))
        if block.D.any() or member.dt or has_pure_derivative(proper):
            raise RelmorError("the loop is improper; give a derivative term its filter")
        A, B, C = block.system
        system = System(A, B, C + C @ A / corner, C @ B / corner)
        members[name] = Delayed(system, member.delays) if isinstance(member, Delayed) else system
    return replace(family, members=members), proper, corner


def _without_lead(margins: Margins, loop: Loop, corner: float) -> Margins:
    """Correct the two peaks that depend on which side has the factor."""

    def lead(omega: Array) -> Array:
        return 1 + 1j * omega[:, None, None] / corner

    disturbance = loop.peak(lambda omega: loop.closed(omega).SH / lead(omega))
    return replace(margins, peak_control=np.inf, peak_disturbance=disturbance)


def margins_of(loop: Loop) -> Margins:
    """Return the margins of a loop that is known to be stable."""
    gains, phases, delays = _limits(loop)
    crossovers, is_falling = _passes(lambda omega: _largest(loop.gain(omega)) - 1, loop.omega)
    joint = joint_disk_margin(loop)
    step = loop.reference_step() if isinstance(loop, ModelLoop) else None
    rise_time, overshoot, settling_time = step_figures(step, loop.dt) if step else (np.nan,) * 3
    identity = np.eye(min(loop.controller.D.shape))
    return Margins(
        gain_margin=float(gains[gains > 1].min(initial=np.inf)),
        lower_gain_margin=float(gains[gains < 1].max(initial=0)),
        phase_margin=float(phases.min(initial=np.inf)),
        delay_margin=float(delays.min(initial=np.inf)),
        disk_margin=disk_margin(loop),
        joint_disk_margin=joint,
        peak_sensitivity=loop.peak(loop.sensitivity),
        peak_complementary=loop.peak(lambda omega: identity - loop.sensitivity(omega)),
        peak_control=loop.peak(lambda omega: loop.closed(omega).KS),
        peak_disturbance=loop.peak(lambda omega: loop.closed(omega).SH),
        crossover=float(next(iter(crossovers[is_falling]), np.nan)),
        crossovers=tuple(crossovers.tolist()),
        bandwidth=_bandwidth(loop),
        rise_time=rise_time,
        overshoot=overshoot,
        settling_time=settling_time,
        step=step,
        is_siso=loop.is_siso,
        notes=tuple(filter(None, [fragility(loop, joint), cancellation(loop), loop.doubt])),
    )


def fragility(loop: Loop, joint: float) -> str:
    """Say so if several channels have a small `joint` disk margin."""
    if loop.is_siso or joint >= _SMALL_JOINT_MARGIN:
        return ""
    return (
        f"the joint disk margin is only {joint:.2g}: errors of {disk_gain(joint) - 1:.0%} in gain, "
        f"or {disk_phase(joint):.2g} degrees, in all actuators and sensors together may "
        "destabilise the loop"
    )


@np.errstate(divide="ignore", invalid="ignore")
def _limits(loop: Loop) -> tuple[Array, Array, Array]:
    """Return the gains, phase shifts and delays in one channel that put a pole on the axis."""

    def channels(omega: Array) -> Array:
        """With the other loops closed, each has the gain ``1 / S - 1``."""
        closed = loop.closed(omega)
        sides = [closed.S, closed.Si][: 2 - loop.is_siso]
        return 1 / np.hstack([np.diagonal(S, axis1=1, axis2=2) for S in sides]) - 1

    omega = loop.omega
    L = channels(omega)
    matters = (abs(L) > 0.1 / _LARGEST_MARGIN) & (abs(L) < 10 * _LARGEST_MARGIN) & (L.real < 0)
    at_180, which = _roots(lambda omega: channels(omega).imag, omega, L.imag, matters)
    ends = channels(loop.ends)
    real = channels(at_180)[np.arange(len(which)), which]
    # A phase that jumps at an undamped pole or zero is no crossing.
    real = abs(np.r_[real[abs(np.angle(-real)) < _REAL], ends[abs(np.angle(-ends)) < _NEARLY_REAL]])
    gains = 1 / real[(real > 1 / _LARGEST_MARGIN) & (real < _LARGEST_MARGIN)]

    at_one, which = _roots(lambda omega: np.log(abs(channels(omega))), omega, np.log(abs(L)))
    angles = np.angle(-channels(at_one)[np.arange(len(which)), which])
    delays = angles % (2 * np.pi) / at_one
    if not loop.dt and (abs(ends[1:]) >= 1).any():  # any delay turns infinite frequency round
        delays = np.zeros(1)
    return gains, np.degrees(abs(angles)), delays


def _roots(
    function: Callable[[Array], Array], omega: Array, values: Array, matters: Array | None = None
) -> tuple[Array, Array]:
    """Return where the columns of `function` change sign, given its `values`, and which does."""
    changes = np.diff(values > 0, axis=0)
    if matters is not None:
        changes &= matters[1:] | matters[:-1]
    before, column = np.nonzero(changes)
    if not before.size:
        return omega[:0], column
    low = omega[before]
    high = omega[before + 1]

    def entries(omega: Array, column: Array) -> Array:
        return function(omega)[np.arange(len(omega)), column.astype(int)]

    found = find_root(entries, (low, high), args=(column,), tolerances={"xrtol": 1e-12, "xatol": 0})
    return np.where(found.success, found.x, low), column


def _passes(excess: Callable[[Array], Array], omega: Array) -> tuple[Array, Array]:
    """Return where `excess` passes zero, and whether it falls there."""
    values = excess(omega)
    roots = _roots(excess, omega, values)[0]
    return roots, (np.arange(len(roots)) % 2 == 0) == (values[0, 0] > 0)


def _largest(response: Array) -> Array:
    return singular_values(np.nan_to_num(response))[:, :1]


def _bandwidth(loop: Loop) -> float:
    def excess(omega: Array) -> Array:
        return _largest(loop.sensitivity(omega)) - np.sqrt(0.5)

    if excess(loop.omega[:1]) >= 0:
        return 0.0 if isinstance(loop, ModelLoop) else np.nan
    return float(_passes(excess, loop.omega)[0].min(initial=np.inf))


@np.errstate(all="ignore")
def cancellation(loop: Loop) -> str:
    """Name the slowest lightly damped pole that K cancels, where it could have damped it.

    To first order, feedback moves a pole by ``trace(R K)``, with R its residue.
    """
    if not isinstance(loop, ModelLoop):
        return ""
    for pole in sorted(loop.model.poles, key=lambda pole: abs(to_s_plane(pole, loop.dt))):
        rate = to_s_plane(pole, loop.dt)
        if not (damping := -rate.real / abs(rate)) < _RINGING or rate.imag <= 0:
            continue
        nearest = loop.poles[abs(loop.poles - rate).argmin()]
        if abs(nearest - rate) > _RINGING * abs(rate) or -nearest.real > _RINGING * abs(nearest):
            continue
        offset = 1e-6 * abs(pole)
        residue = offset * loop.model.response(np.array([pole + offset]))[0]
        points = np.r_[pole, delta_at(rate.imag * np.sqrt([0.5, 2]), loop.dt)]
        here, below, above = abs(np.einsum("ij,kji->k", residue, loop.controller.response(points)))
        if max(here / _NOTCH, abs(rate.real)) < np.sqrt(below * above):
            return (
                f"K cancels the plant's pole at {abs(rate):.3g} rad/s, whose damping ratio is "
                f"{damping:.2g}: it still rings after a disturbance at the plant's input, and the "
                "margins depend on its frequency being right"
            )
    return ""
