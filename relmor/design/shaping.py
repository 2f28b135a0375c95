"""A small loop-shaping controller: search, check, and say what falls short."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from relmor.control.sampling import from_w_plane, unwarped
from relmor.design.check import Checked, checked
from relmor.design.goals import INTEGRATOR
from relmor.design.pi import LARGEST_GAMMA, MISSED, crosses, first_crossover
from relmor.design.pid import Gains
from relmor.design.request import DesignRequest
from relmor.design.results import ShapedDesign, loop_notes
from relmor.design.searches import NEAR_BEST, least_gamma
from relmor.design.shaped import ShapedPlants
from relmor.errors import AccuracyWarning, NoController, warn
from relmor.loop.family import Family, by_member
from relmor.loop.margins import cancellation

_ALIKE = 3  # scales within this ratio hardly move the margins' crossover
_IDLE_GAMMA = 1.01  # as for a lag whose gain is at most 0.3


def shaped_design(request: DesignRequest) -> ShapedDesign:
    """Return the design, and warn of what falls short."""
    family = request.family
    result = checked(family, request.dt, partial(least_gamma, request), request.states)
    if request.states is not None and result.K.order > request.states:
        raise NoController(
            f"no controller with {request.states} states was found that stabilises "
            f"{family.in_words}; the fewest that worked are {result.K.order}, with gamma "
            f"{result.peak:.3g}",
            states=result.K.order,
        )
    tuned, _, _, tried, shaped = result.proposal
    shortfalls = [
        *_of_weights(request, shaped),
        *_of_controller(request, shaped, result),
        *_of_plants(family, result),
    ]
    for shortfall in shortfalls:
        warn(shortfall, AccuracyWarning)
    return ShapedDesign(
        controller=result.K.to_control(),
        family=family,
        members=result.peaks,
        notes=(*shortfalls, *_scaling(request, shaped), *loop_notes(family, result.loops)),
        tried=tried,
        gamma_min=shaped.gamma_min,
        crossover=request.crossover or float(unwarped(shaped.unit, request.dt)),
        pre=from_w_plane(shaped.weights.pre, request.dt),
        post=from_w_plane(shaped.weights.post, request.dt),
        has_pi_weight=bool(request.crossover),
        gains=Gains.of(tuned.loop.controller(tuned.K.block)) if request.structure else None,
    )


def _of_weights(request: DesignRequest, shaped: ShapedPlants) -> Iterator[str]:
    if shaped.gamma_min > LARGEST_GAMMA:
        subject = "this crossover does" if request.crossover else "these weights do"
        verdict = f"gamma_min is {shaped.gamma_min:.3g}, so {subject} not suit the plant"
        yield ": ".join(filter(None, [verdict, request.advice(shaped)]))
    if shaped.gamma_min < _IDLE_GAMMA and np.linalg.norm(shaped.models[0].D) < 1:
        yield "the shaped plant's gain stays below 1, so K does little; raise pre"
    if request.structure and not (abs(shaped.weights.poles) < INTEGRATOR * shaped.unit).any():
        yield "the weights have no integrator, so gamma asks for no integral action"


def _of_controller(request: DesignRequest, shaped: ShapedPlants, result: Checked) -> Iterator[str]:
    remedy = ""
    if request.structure:
        remedy = "; try states in place of a structure"
    elif request.states is not None:
        remedy = "; allow more states"
    gamma = result.peak
    is_alone = len(result.peaks) == 1
    is_promised = is_alone and not remedy and request.family.fitted is request.family
    if gamma > NEAR_BEST * shaped.gamma_min and (is_promised or gamma > LARGEST_GAMMA):
        if is_alone:
            yield f"gamma is {gamma:.3g}, where {shaped.gamma_min:.3g} is possible{remedy}"
        else:
            worst = max(result.peaks, key=result.peaks.__getitem__)
            alone = f"each plant alone allows {shaped.gamma_min:.3g}"
            yield f"gamma is {gamma:.3g} on {worst}, where {alone}{remedy}"
    if request.crossover:
        tuned = result.proposal.tuned
        first = unwarped(first_crossover(tuned) * shaped.unit, request.dt)
        cause = "an antiresonance, a zero or a delay lies in the way"
        if remedy and not crosses(tuned):
            cause = f"so small a controller cannot get there{remedy}"
        if abs(np.log(first / request.crossover)) > MISSED:
            yield (
                f"the loop's gain first falls below 1 at {first:.3g} rad/s, and not at "
                f"{request.crossover:g}: {cause}"
            )


def _of_plants(family: Family, result: Checked) -> Iterator[str]:
    loops = result.loops
    yield from by_member({name: loop.doubt for name, loop in loops.items()})
    if family.fitted is not family:
        yield from family.fitted.notes
        loops = family.fitted.loops(result.K)
    if len(loops) == 1 and (notch := cancellation(*loops.values())):
        yield f"{notch}; design for a list of plants that spans the frequencies it may have"


def _scaling(request: DesignRequest, shaped: ShapedPlants) -> Iterator[str]:
    """Say so if the crossover holds in other units than those of the margins."""
    if not request.crossover or request.post is not None:
        return
    outputs, inputs = shaped.plants[0].D.shape
    scales = np.diag((shaped.weights.post if outputs <= inputs else shaped.weights.pre).D)
    if scales.max() >= _ALIKE * scales.min():
        listed = ", ".join(f"{scale:.3g}" for scale in scales / scales.max())
        scaled = "outputs multiplied" if outputs <= inputs else "inputs divided"
        yield (
            f"the crossover is that of the {scaled} by {listed}, which makes them alike; the "
            "margins' crossover and peaks are in the plant's own units"
        )
