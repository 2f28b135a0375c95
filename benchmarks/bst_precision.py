"""BST of the power system by the textbook Riccati equation, in 100-digit arithmetic.

With a small eps, round-off can change BST's error by a factor of two. This check shares no step
with relmor's BST. It starts from a mid-size model whose own relative error is printed first.
"""

import flint
import numpy as np
from flint import acb_mat

import relmor

EPS = 1e-3
MID_ORDER = 120
ORDERS = range(15, 41, 5)


def exact(array):
    return acb_mat(np.asarray(array).tolist())


def part(matrix, rows, columns):
    return acb_mat([[matrix[i, j] for j in columns] for i in rows])


def eigen(matrix):
    values, vectors = matrix.mid().eig(right=True, algorithm="approx")
    return np.array([complex(value) for value in values]), values, vectors


def solve(matrix, rhs):
    return matrix.mid().solve(rhs.mid(), algorithm="approx")


def gramian(A, B):
    _, poles, V = eigen(A)
    modal = solve(V, B)
    forcing, states = modal * modal.transpose(), range(A.nrows())
    inner = acb_mat([[-forcing[i, j] / (poles[i] + poles[j]) for j in states] for i in states])
    return V * inner * V.transpose()


def riccati(A, B, C, P):
    """Solve F'X + XF + X G X + Q = 0 from the stable eigenvectors of its Hamiltonian."""
    n, D = A.nrows(), flint.acb(EPS)
    Bx = P * C.transpose() + B * D
    F, G, Q = A - Bx * C / D**2, Bx * Bx.transpose() / D**2, C.transpose() * C / D**2
    halves = ((F, G), (-Q, -F.transpose()))
    rows = [
        a + b for left, right in halves for a, b in zip(left.tolist(), right.tolist(), strict=True)
    ]
    values, _, V = eigen(acb_mat(rows))
    stable = np.flatnonzero(values.real < 0).tolist()
    top, bottom = part(V, range(n), stable), part(V, range(n, 2 * n), stable)
    return solve(top.transpose(), bottom.transpose())


def truncations(model):
    A, B, C = map(exact, (model.A, model.B, model.C))
    P, n = gramian(A, B), model.order
    squares, _, T = eigen(P * riccati(A, B, C, P))
    for j in range(n):  # real eigenvectors of unit length
        largest = max((T[i, j] for i in range(n)), key=lambda entry: abs(complex(entry)))
        for i in range(n):
            T[i, j] = (T[i, j] / largest).real
    A, B, C = solve(T, A * T), solve(T, B), C * T
    for order in ORDERS:
        kept = np.argsort(-squares.real)[:order].tolist()
        blocks = part(A, kept, kept), part(B, kept, range(model.inputs))
        blocks += (part(C, range(model.outputs), kept),)
        yield relmor.System(*(np.array(block.tolist(), dtype=complex).real for block in blocks))


if __name__ == "__main__":
    flint.ctx.dps = 100
    plant = relmor.load("bips")
    middle = relmor.reduce(plant, MID_ORDER, "bst", eps=EPS)
    print(f"order {MID_ORDER}: relative error {middle.error}")
    print("| order | relmor | 100 digits |\n|--:|--:|--:|")
    for rom in truncations(middle.rom):
        ours = relmor.reduce(plant, rom.order, "bst", eps=EPS).error
        print(f"| {rom.order} | {ours:.5g} | {relmor.relative_error(plant, rom, EPS):.5g} |")
