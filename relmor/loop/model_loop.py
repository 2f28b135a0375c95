"""A controller closed around a model as it was given."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from relmor.control.blocks import closed_loop, control_sensitivity
from relmor.control.sampling import delta_at, delta_form, stand_in_errors, stand_in_form, to_s_plane
from relmor.control.verdict import LARGEST_EXACT_ORDER, Verdict, judge
from relmor.errors import RelmorError
from relmor.frequency.peak import peak_gain, singular_values
from relmor.frequency.quadrature import Panels
from relmor.linalg.arrays import ROUND_OFF, Array
from relmor.linalg.block import Block
from relmor.linalg.realization import Realization
from relmor.linalg.time_base import ring, z_of
from relmor.loop.loop import Closed, Loop
from relmor.loop.steps import StepResponse, step_response
from relmor.plant.refinement import LARGEST_SMALL_ORDER, stand_in_for
from relmor.plant.stand_in import StandIn
from relmor.systems.system import System

_ACCURACY = 1e-4  # of the sensitivity
_SHARPEST_RESONANCE = 1e-8  # the least damping ratio that the grid resolves
_HUGE_GAIN = 1e10  # in one direction, whose round-off then swamps the others
_NODES = 10  # in each panel of the grid


class ModelLoop(Loop):
    """The loop around a model, or around its surrogate if it is large."""

    def __init__(self, plant: System, K: Any) -> None:
        super().__init__(plant, K)
        through = np.linalg.eigvals(plant.pencil.D @ self.controller.D)
        if (abs(1 + through) <= 100 * ROUND_OFF).any():
            raise RelmorError("the loop is ill-posed: the two direct terms make I + H K singular")
        self.plant = plant

    @cached_property
    def verdict(self) -> Verdict:
        return judge(self.plant, self.controller, self.dt)

    @cached_property
    def model(self) -> Block:
        """The plant in delta form; as given if it is small, since splitting it can cost digits."""
        if self.plant.order <= (LARGEST_EXACT_ORDER if self.plant.dt else LARGEST_SMALL_ORDER):
            return delta_form(self.plant, self.dt)
        return stand_in_form(self._stand_in, self.dt)

    @cached_property
    def poles(self) -> Array:
        """The poles of the closed loop, in the s plane."""
        return to_s_plane(np.linalg.eigvals(self._closed_loop.system.A) + 0j, self.dt)

    @cached_property
    def omega(self) -> Array:
        return self._panels.rule(_NODES).omega

    @property
    def ends(self) -> Array:
        highest = np.pi / self.dt if self.dt else 1e4 * self.omega[-1]
        return np.array([1e-4 * self.omega[0], highest])

    @property
    def speeds(self) -> tuple[float, float]:
        moduli = abs(self.poles) if self.poles.size else np.ones(1)
        return float(moduli.min()), float(moduli.max())

    def plant_response(self, omega: Array) -> Array:
        if self.dt:
            return self.model.response(delta_at(omega, self.dt))
        return self._stand_in.response(omega) + self._stand_in.D

    @np.errstate(all="ignore")
    def closed(self, omega: Array) -> Closed:
        """Return the four responses of the closed loop, also beside a pole of the open one."""
        H = self.plant_response(omega)
        K = self.controller_response(omega)
        gain = abs(H * K.swapaxes(1, 2)).max(axis=(1, 2))  # in any units
        is_huge = ~(gain < (np.inf if self.is_siso else _HUGE_GAIN))
        H[is_huge] = K[is_huge] = 0
        closed = self._closed_from(H, K)
        if is_huge.any():
            count = H.shape[1]
            y, u = np.hsplit(self._closed_loop.response(delta_at(omega[is_huge], self.dt)), [count])
            closed.S[is_huge], closed.SH[is_huge] = np.dsplit(y, [count])
            closed.KS[is_huge] = -u[..., :count]
            closed.Si[is_huge] += u[..., count:]
        return closed

    def peak(self, response: Callable[[Array], Array], *poles: Array) -> float:
        panels = self._panels_with(*poles) if poles else self._panels
        # Where two singular values cross, the search's own nodes can step over a low hump.
        return peak_gain(response, panels, further=self.omega, band=self._band).gain

    def reference_step(self) -> StepResponse:
        """Return the step response of ``L (I + L)^-1``."""
        A, B, C = self._closed_loop.system
        D = self._closed_loop.D
        count = self.plant.outputs
        side = slice(count) if self.is_at_outputs else slice(count, None)
        direct = self.is_at_outputs * np.eye(len(D))[side, side] - D[side, side]
        return self._step(Block(Realization(A, B[:, side], -C[side]), direct))

    def disturbance_step(self) -> StepResponse:
        """Return the step response of ``S H``: the outputs after a load at each input."""
        A, B, C = self._closed_loop.system
        D = self._closed_loop.D
        count = self.plant.outputs
        return self._step(Block(Realization(A, B[:, count:], C[:count]), D[:count, count:]))

    def _step(self, block: Block) -> StepResponse:
        return step_response(block, self.dt, abs(self.poles.real).min(initial=np.inf))

    @cached_property
    def _closed_loop(self) -> Block:
        return closed_loop(self.model, self.controller)

    @property
    def _band(self) -> tuple[float, float] | None:
        return (0, np.pi / self.dt) if self.dt else None

    @cached_property
    def _panels(self) -> Panels:
        return self._panels_with()

    def _panels_with(self, *further: Array) -> Panels:
        open_loop = to_s_plane(np.r_[self.model.poles, self.controller.poles], self.dt)
        poles = np.concatenate([open_loop, self.poles, *further])
        poles = poles[abs(poles) > _SHARPEST_RESONANCE * abs(self.poles).min(initial=np.inf)]
        if self.dt:  # a delay's poles say nothing of how fast its phase turns
            poles = np.r_[poles, np.log(z_of(ring(len(open_loop)))) / self.dt]
        decay = np.maximum(abs(poles.real), _SHARPEST_RESONANCE * abs(poles))
        return Panels.around(1j * poles.imag - decay).within(self._band)

    @cached_property
    def _stand_in(self) -> StandIn:
        return stand_in_for(self.plant, self._is_enough)

    def _is_enough(self, stand_in: StandIn) -> bool:
        if stand_in.discrepancy is None:
            return True
        omega, errors = stand_in_errors(stand_in, self.dt)
        if self.dt:
            H = stand_in_form(stand_in, self.dt).response(delta_at(omega, self.dt))
        else:
            H = stand_in.discrepancy.response + stand_in.D
        weight = control_sensitivity(H, self.controller_response(omega))
        return bool(sum(singular_values(weight @ error).max() for error in errors) <= _ACCURACY)
