"""Student's tail as a table, since kernels need its derivatives in the degrees of freedom.

With n = dof + 1 and q = x / √(n + x²), the function log P(T > x) − (n/2) log(1 − q²) is smooth on
0 ≤ q ≤ 1, and piecewise polynomials give it to about 1e-11.
"""

import functools

import numpy as np
from numpy.polynomial import chebyshev, polynomial

_PIECES, _COEFFICIENTS = 32, 8
_NODES = chebyshev.chebpts1(_COEFFICIENTS)
_TO_POWERS = np.linalg.inv(polynomial.polyvander(_NODES, _COEFFICIENTS - 1))
_FIVE_POINT = np.array([[0, 0, 12, 0, 0], [1, -8, 0, 8, -1], [-1, 16, -30, 16, -1]]) / 12


@functools.lru_cache(maxsize=2)
def student_table(dof: float) -> np.ndarray:
    """Coefficients on (piece, derivative in dof, power). The last piece holds −log B(n/2, ½)."""
    from scipy.special import betainc, betaln, hyp2f1

    step = 0.003 * (dof + 1)
    half = ((dof + 1 + step * np.arange(-2, 3)) / 2)[:, None]
    q = ((np.arange(_PIECES)[:, None] + (_NODES + 1) / 2) / _PIECES).ravel()
    near, far = q[q < 0.9], q[q >= 0.9]
    log_beta = betaln(half, 0.5)
    remainder = np.hstack(
        [
            np.log(betainc(half, 0.5, 1 - near**2) / 2) - half * np.log1p(-(near**2)),
            # Here the tail itself could underflow.
            np.log(far * hyp2f1(half + 0.5, 1, half + 1, 1 - far**2) / (2 * half)) - log_beta,
        ]
    )
    differences = _FIVE_POINT / step ** np.arange(3)[:, None]
    table = np.zeros((_PIECES + 1, 3, _COEFFICIENTS))
    table[:-1] = (differences @ remainder).reshape(3, _PIECES, -1).swapaxes(0, 1) @ _TO_POWERS.T
    table[-1, :, 0] = -differences @ log_beta[:, 0]
    return table
