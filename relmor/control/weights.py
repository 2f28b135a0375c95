"""The user's own weights: reading them, the crossover that they give, and what to change."""

from contextlib import suppress
from typing import Any

import numpy as np

from relmor.control.blocks import transmission_zeros
from relmor.control.obstacles import require_continuous
from relmor.control.sampling import delta_form, to_w_plane, warped
from relmor.control.verdict import LARGEST_EXACT_ORDER
from relmor.errors import RelmorError
from relmor.frequency.peak import singular_values
from relmor.frequency.quadrature import Panels
from relmor.linalg.arrays import nonzero
from relmor.linalg.block import Block
from relmor.linalg.realization import Realization
from relmor.systems.convert import as_system
from relmor.systems.system import System, common_dt

_SHARP = 0.1  # a damping ratio, below which a pole or a zero must keep its frequency
_SHARPEST = 1e-5


def as_gain_or_system(name: str, model: Any) -> System:
    """Return a system, or a number, a list of diagonal gains or a matrix as one without states."""
    if np.isscalar(model) or isinstance(model, list | np.ndarray):
        with suppress(ValueError):  # as for a list of matrices of several shapes
            if (gain := np.asarray(model)).ndim <= 2:
                D = np.diag(gain.ravel()) if gain.ndim < 2 else gain
                model = np.zeros((0, 0)), np.zeros((0, D.shape[1])), np.zeros((len(D), 0)), D
    try:
        system = as_system(model)
    except RelmorError as error:
        remedy = "; give a derivative term its filter" * has_pure_derivative(model)
        raise RelmorError(f"{name}: {error}{remedy}") from error
    require_short(name, system)
    return system


def has_pure_derivative(model: Any) -> bool:
    """Say whether `model` is an improper transfer function of python-control, like an ideal PID."""
    if not hasattr(model, "num_array") or model.dt:
        return False
    entries = zip(model.num_array.flat, model.den_array.flat, strict=True)
    return any(len(numerator) > len(denominator) for numerator, denominator in entries)


def require_short(name: str, model: System) -> None:
    """Refuse a filter whose loop would take hours, or all the memory."""
    if model.taps is not None and model.order > LARGEST_EXACT_ORDER:
        raise RelmorError(
            f"{name} in a loop may have {LARGEST_EXACT_ORDER + 1:,} taps, not "
            f"{model.order + 1:,}; reduce it first"
        )


def as_weight(name: str, weight: Any, channels: int) -> Block:
    """Return the weight "pre" or "post" for that many of the plant's inputs or outputs.

    None is the identity, a list of numbers is a diagonal, and one number or one SISO system acts
    on every channel.
    """
    model = as_gain_or_system(name, 1 if weight is None else weight)
    require_continuous(f"weight {name}", model)
    block = Block.of_system(model)
    if block.D.shape == (1, 1):
        A, B, C, D = (np.kron(np.eye(channels), M) for M in (*block.system, block.D))
        block = Block(Realization(A, B, C), D)
    ours, theirs = ("outputs", "inputs") if name == "pre" else ("inputs", "outputs")
    if (found := block.D.shape[name == "post"]) != channels:
        raise RelmorError(f"{name} has {found} {ours}, but the plant has {channels} {theirs}")
    return block


def sampled_weight(name: str, weight: Any, channels: int, dt: float) -> Block:
    """Return `as_weight` in the w plane of a loop with this sample time, which may be 0."""
    model = as_gain_or_system(name, 1 if weight is None else weight)
    block = in_w_plane(name, model, dt)
    return as_weight(name, System(*block.system, block.D), channels)


def in_w_plane(name: str, model: System, dt: float) -> Block:
    """Return a weight or a controller in the w plane; a continuous one by Tustin's rule.

    That rule lowers every frequency, so a sharp resonance or notch is put back where it was.
    """
    if model.dt:
        if model.order and not dt:
            raise RelmorError(f"{name} is sampled, but the plant is not; give dt")
        common_dt(model, dt or None)
        return to_w_plane(delta_form(model, dt), dt)
    block = Block.of_system(model)
    roots = np.r_[block.poles, transmission_zeros(block)]
    is_sharp = (abs(roots.real) < _SHARP * roots.imag) & (roots.imag * dt < np.pi)
    if not (dt and is_sharp.any()):
        return block
    # A hold gives the true poles. The residues are then fitted, by the share that they are off.
    A, B, _ = to_w_plane(delta_form(model, dt), dt).system
    damped = 1j * roots.imag - np.maximum(abs(roots.real), _SHARPEST * abs(roots))
    omega = Panels.around(damped).rule(3).omega
    omega = omega[omega < max(np.pi / 2 / dt, roots.imag[is_sharp].max())]
    inputs = B.shape[1]
    # The states, and the inputs themselves, are the terms of the fit.
    terms = np.eye(len(A) + inputs)
    basis = Block(Realization(A, B, terms[:, : len(A)]), terms[:, len(A) :])
    columns = basis.response(1j * warped(omega, dt)).swapaxes(1, 2)
    rows = []
    for wanted in block.response(1j * omega).swapaxes(0, 1):
        share = 1 / nonzero(np.linalg.norm(wanted, axis=1))[:, None]
        M = np.dstack([columns, wanted]) * share[:, :, None]
        M = np.vstack([*M.real, *M.imag])
        sizes = nonzero(np.linalg.norm(M[:, :-1], axis=0))
        rows.append(np.linalg.lstsq(M[:, :-1] / sizes, M[:, -1], rcond=None)[0] / sizes)
    C, D = np.hsplit(np.array(rows), [len(A)])
    return Block(Realization(A, B, C), D)


def weight_advice(plant: Block, pre: Block, post: Block) -> str:
    """Say what to change about weights that gave no controller."""
    channels = min(*plant.D.shape, plant.system.order + int(np.linalg.matrix_rank(plant.D)))
    for name, weight, other in (("pre", pre, "post"), ("post", post, "pre")):
        A = weight.system.A
        if (integrators := len(A) and len(A) - np.linalg.matrix_rank(A)) > channels:
            remedy = f"put them in {other}" if channels == min(plant.D.shape) else "use fewer"
            return (
                f"{name} has integrators in {integrators} channels, but the plant can control "
                f"only {channels}; {remedy}"
            )
    return (
        "the weights must cancel no pole or zero of the plant that is not stable, and should bring "
        "its gain to 1 at a frequency that it can follow"
    )


def shaped_crossover(shaped: Block) -> float:
    """Return the last frequency at which the gain passes one, or else that of a middling pole."""
    A, B, C = shaped.system
    # An integrator's crossover is no pole of its own, but is near one of its closed loop.
    feedback = np.eye(*shaped.D.T.shape)
    features = np.r_[shaped.poles, np.linalg.eigvals(A - B @ feedback @ C)]
    omega = Panels.around(-abs(features)).rule(24).omega
    with np.errstate(all="ignore"):
        response = np.nan_to_num(shaped.response(1j * omega))
        level = np.log(singular_values(response)[:, 0].clip(1e-300))
    if not (passes := np.flatnonzero(np.diff(np.sign(level)))).size:
        moduli = abs(features[features != 0])
        return float(np.median(moduli)) if moduli.size else 1.0
    before, after = level[passes[-1] :][:2]
    low, high = omega[passes[-1] :][:2]
    return float(low * (high / low) ** (before / (before - after)))
