"""Descriptor models of index 2 and 3, from formulas."""

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from relmor import System


def solved(model, points):
    """The response by direct solves with the matrices as given."""
    A, E = sp.csc_array(model.A), sp.csc_array(model.E)
    return np.array([model.C @ splu(s * E - A).solve(model.B + 0j) + model.D for s in points])


def band(size, *values):
    return sp.diags_array(values, offsets=[-1, 0, 1], shape=(size, size), dtype=float)


def stokes(cells, mass=False, pressure=False, grounded=True):
    """Flow in a box on a staggered grid: index 2, with (cells - 1)^2 poles."""
    whole = sp.eye_array(cells)
    along, across = band(cells - 1, 1, -2, 1), band(cells, 1, -2, 1)
    K = cells**2 * sp.block_diag([sp.kronsum(across, along), sp.kronsum(along, across)])
    step = cells * sp.diags_array([1.0, -1.0], offsets=[0, -1], shape=(cells, cells - 1))
    G = sp.hstack([sp.kron(step, whole), sp.kron(whole, step)], format="csr")[int(grounded) :]
    k, n = G.shape
    M = sp.eye_array(n) + mass * K / (12 * cells**2)
    x = np.arange(n) / n
    B = np.r_[(x > 0.1) & (x < 0.2) & (np.arange(n) % cells < cells / 2), np.zeros(k)]
    C = np.r_[B[:n] / B.sum() + np.sin(40 * x) / n, pressure * np.eye(k)[0]]
    E = sp.block_diag([M, sp.csr_array((k, k))])
    return System(sp.block_array([[K, G.T], [G, None]]), B[:, None], C, E=E)


def chain(masses, bars=1, force=False, driven=False, stiffness=2.0):
    """Masses and springs, some tied by rigid bars: index 3, with 2 (masses - bars) poles.

    With `force` the output is the force in a bar, and with `driven` the input is its length.
    """
    K, M, I = stiffness * band(masses, -1, 3, -1), band(masses, 1, 4, 1), sp.eye_array(masses)
    G = sp.eye_array(bars, masses) - 2 * sp.eye_array(bars, masses, k=masses - bars)
    damping = np.sqrt(stiffness) * (0.1 * K / stiffness + 0.2 * I)
    A = sp.block_array([[None, I, None], [-K, -damping, -G.T], [G, None, None]])
    B, C = np.zeros((2, 2 * masses + bars))
    B[2 * masses if driven else masses] = C[2 * masses if force else 1] = 1
    return System(A, B[:, None], C, E=sp.block_diag([I, M, sp.csr_array((bars, bars))]))


def circuit(sections, current=False):
    """A line by modified nodal analysis, in ohms, picofarads and nanohenries: index 2.

    A voltage source drives a capacitor, so its `current` is improper. Each section has a floating
    capacitor, a grounded one, and two inductors in series: three poles.
    """
    nodes = 1 + 4 * sections

    def branches(*pairs):
        ends = np.array([(4 * k + a, 4 * k + b) for k in range(sections) for a, b in pairs])
        return (
            sp.eye_array(nodes, format="csc")[:, ends[:, 0]]
            - sp.eye_array(nodes).tocsc()[:, ends[:, 1]]
        )

    R, floating, L = branches((0, 1), (1, 2)), branches((1, 2)), branches((2, 3), (3, 4))
    grounded = sp.diags_array(1.0 * (np.arange(nodes) % 4 == 0))
    source = sp.eye_array(nodes, 1)
    conductance = R @ R.T / 30 + 1e-3 * grounded
    A = sp.block_array([[-conductance, -L, source], [L.T, None, None], [-source.T, None, None]])
    inductance = sp.diags_array(np.linspace(1e-9, 3e-9, 2 * sections))
    E = sp.block_diag([1e-12 * (grounded + 3 * floating @ floating.T), inductance, [[0]]])
    B, C = np.zeros((2, A.shape[0]))
    B[-1] = C[-1 if current else 3] = 1
    return System(A, B[:, None], C, E=E)


def rotated(model, seed=0):
    rng = np.random.default_rng(seed)
    Q, Z = (la.qr(rng.standard_normal(model.A.shape))[0] for _ in range(2))
    return System(Q @ model.A @ Z, Q @ model.B, model.C @ Z, model.D, Q @ model.E @ Z)


def in_other_units(model, seed=0, time=1.0):
    """Scale equations and variables by up to 1e6 either way, and make time `time` times longer."""
    scales = 10 ** np.random.default_rng(seed).uniform(-6, 6, (2, model.size))
    Q, Z = map(sp.diags_array, scales)
    return System(Q @ model.A @ Z, Q @ model.B, model.C @ Z, model.D, time * (Q @ model.E @ Z))
