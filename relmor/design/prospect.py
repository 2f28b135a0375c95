"""What the unreduced plant allows at a crossover: the best that any order can do."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from relmor.control.blocks import control_sensitivity
from relmor.errors import RelmorError
from relmor.frequency.peak import peak_gain, singular_values
from relmor.frequency.quadrature import Panels
from relmor.frequency.relative import regularised
from relmor.linalg.block import Block
from relmor.paper.loop_shaping import quick_design
from relmor.plant.refinement import stand_in_for
from relmor.plant.stand_in import StandIn
from relmor.systems.system import System

_EPS_SHARE = 0.02  # of the certificate, that the first guess of eps aims at
_TOLERATED_SHARE = 0.05
_EPS_TRIALS = 8
_ACCURACY = 1e-8


@dataclass(frozen=True)
class Prospect:
    """The design for the plant itself, or for a surrogate if it is large."""

    crossover: float
    eps: float
    model: Block
    """With eps in its D."""
    gamma_min: float
    """Infinite if there is no design."""
    eps_share: float
    """What eps alone adds to the certificate."""

    @classmethod
    def of(cls, plant: System, crossover: float, eps: float | None = None) -> "Prospect":
        """Design with `eps`, or else with a cautious guess, lowered until it adds little.

        A larger eps gives K slower poles, and may well do. But what it adds to the certificate
        rises and falls with it, as ``H + eps`` comes near zero beside one resonance or another.
        """
        stand_in = accurate_stand_in(plant)
        best = latest = cls._with(stand_in, crossover, eps or _guess_eps(stand_in, crossover))
        for _ in range(0 if eps else _EPS_TRIALS):
            if not _TOLERATED_SHARE < latest.eps_share < np.inf:
                break
            smaller = latest.eps * min(_EPS_SHARE / latest.eps_share, 0.3)
            latest = cls._with(stand_in, crossover, float(f"{smaller:.3g}"))
            best = latest if latest.eps_share < 0.9 * best.eps_share else best
        return best

    @classmethod
    def _with(cls, stand_in: StandIn, crossover: float, eps: float) -> "Prospect":
        G = Block(stand_in.whole, regularised(stand_in.D, eps))
        with suppress(RelmorError):
            K, gamma_min, _ = quick_design(G, crossover)
            share = peak_gain(
                lambda omega: (
                    control_sensitivity(stand_in.response(omega) + G.D, K.response(1j * omega))
                    @ (G.D - stand_in.D)
                ),
                Panels.around(K.poles, stand_in.kept_model.poles, np.array([-crossover])),
            )
            return cls(crossover, eps, G, gamma_min, share.gain)
        return cls(crossover, eps, G, np.inf, np.inf)


def accurate_stand_in(plant: System) -> StandIn:
    """Return a stand-in whose zeros can be trusted."""
    return stand_in_for(plant, _ACCURACY)


def _guess_eps(stand_in: StandIn, crossover: float) -> float:
    """Keep ``|T| eps / |H|`` small, with T the closed loop of a minimum-phase plant."""
    poles = np.r_[stand_in.poles, stand_in.kept_model.poles]
    decades = np.log10(abs(poles[poles != 0]).min(initial=crossover) / crossover)
    # The offset keeps the grid off undamped poles and zeros at round frequencies.
    omega = crossover * 10 ** np.arange(2.013, decades - 2, -0.05)
    L = quick_design(Block.static(np.eye(1)), crossover).controller.response(1j * omega).ravel()
    T = abs(L / (1 + L))
    gains = singular_values(stand_in.response(omega) + stand_in.D)[:, -1]
    return float(f"{_EPS_SHARE * (gains / T)[T > _EPS_SHARE].min():.3g}")
