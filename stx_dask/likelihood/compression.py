"""Singly censored terms as a short quadrature.

Their contribution is an analytic function of the level, so its interpolant at Chebyshev nodes has
the same weighted sum, to within a bound that the kernel checks for every cell at every evaluation.
"""

import numpy as np
from numpy.polynomial import chebyshev

from stx_dask.likelihood.terms import Terms

NODES = 32
_POINTS = chebyshev.chebpts1(NODES)
_MOMENTS_TO_WEIGHTS = np.linalg.inv(chebyshev.chebvander(_POINTS, NODES - 1))


def compress(terms: Terms) -> Terms:
    from stx_dask.likelihood.table_kernel import chebyshev_moments

    tops = terms.levels[terms.level_start[1:] - 1]
    moments = np.empty((len(terms.cells), 2, NODES))
    chebyshev_moments(terms, tops, moments)
    weights = (moments.reshape(-1, NODES) @ _MOMENTS_TO_WEIGHTS).reshape(moments.shape)
    return terms._replace(nodes=np.outer(tops, (_POINTS + 1) / 2), node_weights=weights)
