"""Covariance formulas, on plain arrays."""

import numpy as np


def jackknife_covariance(shifts: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Busing, Meijer and van der Leeden's, for unequal blocks.

    `shifts[j]` is the refit without block j less the full estimate, and `shares[j]` is that block's
    share of the pairs. The shares sum to less than 1 where refits failed.
    """
    excess = 1 / shares - 1
    pseudo = -excess[:, None] * shifts
    spread = pseudo - shares @ pseudo / shares.sum()
    return (spread.T / excess) @ spread / len(shares)


def score_variance(scores: np.ndarray, block_pairs: np.ndarray, window: int = 0) -> np.ndarray:
    """The variance of the total score; with Bartlett's window over `window` neighbouring blocks."""
    count = len(scores)
    centred = scores - np.outer(block_pairs / block_pairs.sum(), scores.sum(axis=0))
    variance = centred.T @ centred
    for lag in range(1, window + 1):
        cross = centred[lag:].T @ centred[:-lag]
        variance += (1 - lag / (window + 1)) * (cross + cross.T)
    return variance * count / (count - 1 - window)


def inverse_information(hessian: np.ndarray, among: np.ndarray, ridge: float = 0.0) -> np.ndarray:
    """(−H)⁻¹ for the parameters marked in `among`, and 0 for the rest. Flat means very large."""
    block = np.ix_(among, among)
    eigenvalues, basis = np.linalg.eigh(-hessian[block])
    inverse = np.zeros_like(hessian)
    inverse[block] = (basis / np.maximum(np.abs(eigenvalues) + ridge, 1e-8)) @ basis.T
    return inverse
