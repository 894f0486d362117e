"""The likelihood of generalised Pareto excesses known up to their rounding, and its maximum."""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from stx_dask.margins.tails.ascent import Outlook, ascend

LOWEST_SHAPE = -0.99  # below −1 the likelihood has no maximum


class Rows(NamedTuple):
    """Excesses from `low` to `high`, exact where those are equal, and seen only above `cut`."""

    station: np.ndarray
    low: np.ndarray
    high: np.ndarray
    cut: np.ndarray


class Terms(NamedTuple):
    """A value for each row, with its derivatives in the log scale (a) and the shape (x)."""

    value: np.ndarray
    a: np.ndarray
    x: np.ndarray
    aa: np.ndarray
    ax: np.ndarray
    xx: np.ndarray


@dataclass(frozen=True)
class Problem:
    """One shape, and log scales `offset + own[station] + design @ shared`.

    The ridges are the precisions of normal priors about zero, for `own` and for `shared`.
    """

    rows: Rows
    counts: np.ndarray
    design: np.ndarray
    offset: np.ndarray | float
    own_ridge: float
    shared_ridge: np.ndarray


@dataclass(frozen=True)
class Maximum:
    """`curvature` is for each station's own term, and `joint` for (shared, shape), net of those.

    `links` says how far each own term falls back when one of (shared, shape) rises.
    """

    own: np.ndarray
    shared: np.ndarray
    shape: float
    converged: bool
    terms: Terms
    curvature: np.ndarray
    links: np.ndarray
    joint: np.ndarray


def row_terms(rows: Rows, log_scale: np.ndarray, shape: np.ndarray | float) -> Terms:
    """Each row's log-likelihood, which is −inf beyond the tail's end."""
    scale, exact = np.exp(log_scale), rows.low == rows.high
    low = hazard(rows.low / scale, shape)
    found = np.zeros_like(low)
    with np.errstate(all="ignore"):
        if not exact.all():
            gap = hazard(rows.high / scale, shape) - low
            odds = 1 / np.expm1(gap[0])
            found = odds * gap - low
            found[0] = np.log(-np.expm1(-gap[0])) - low[0]
            found[3:] -= odds * (1 + odds) * gap[[1, 1, 2]] * gap[[1, 2, 2]]
        if exact.any():
            density = -(1 + shape) * low
            density[[2, 4, 5]] -= low[0], low[1], 2 * low[2]
            density[0] -= log_scale
            density[1] -= 1
            found = np.where(exact, density, found)
        if rows.cut.any():
            found += hazard(rows.cut / scale, shape)
    possible = np.isfinite(found[0])
    found[:, ~possible] = 0
    found[0, ~possible] = -np.inf
    return Terms(*found)


def hazard(t: np.ndarray, shape: np.ndarray | float) -> np.ndarray:
    """−log of the chance of passing `t` scales, and its derivatives, in the order of `Terms`."""
    inside = shape * t > -1
    t = np.where(inside, t, 0.0)
    x = shape * t
    w = 1 / (1 + x)
    # log(1 + x) / x and its derivatives, by their series where the differences would cancel.
    small = np.abs(x) < 1e-3
    safe = np.where(small, 1.0, x)
    ratio = np.where(small, 1 - x * (1 / 2 - x * (1 / 3 - x / 4)), np.log1p(safe) / safe)
    slope = np.where(small, -1 / 2 + x * (2 / 3 - x * (3 / 4 - x * 4 / 5)), (w - ratio) / safe)
    bend = np.where(small, 2 / 3 - x * (3 / 2 - x * 12 / 5), -(w * w + 2 * slope) / safe)
    value, tw = np.where(inside, t * ratio, np.inf), t * w
    return np.array([value, -tw, t * t * slope, tw * w, tw * tw, t * t * t * bend])


def maximise(problem: Problem, own: np.ndarray, shared: np.ndarray, shape: float) -> Maximum:
    """Newton's method from the given start. Its cost grows only in step with the stations."""
    split = len(own)

    @lru_cache(maxsize=1)  # the end is nearly always the last point to be tried
    def survey(coordinates: bytes) -> tuple[Outlook, Maximum]:
        point = np.frombuffer(coordinates).copy()
        value, terms = _evaluate(problem, point, split)
        slope, curvature, links, joint = _derivatives(problem, terms, point, split)
        rest = np.linalg.solve(joint, slope[split:] - links.T @ slope[:split])
        step = np.append(slope[:split] / curvature - links @ rest, rest)
        place = point[:split], point[split:-1], float(point[-1])
        found = Maximum(*place, False, terms, curvature, links, joint)
        return Outlook(np.array([value]), slope[None], step[None]), found

    start = np.concatenate([own, shared, [shape]])[None]
    end, converged = ascend(lambda x: survey(x.tobytes())[0], start, np.ones(1, bool))
    found = survey(end.tobytes())[1]
    return replace(found, converged=bool(converged[0]) and found.shape > LOWEST_SHAPE + 0.01)


def _evaluate(problem: Problem, point: np.ndarray, split: int) -> tuple[float, Terms]:
    own, shared = point[:split], point[split:-1]
    log_scale = problem.offset + own[problem.rows.station] + problem.design @ shared
    terms = row_terms(problem.rows, log_scale, point[-1])
    if point[-1] < LOWEST_SHAPE:
        return -np.inf, terms
    penalty = problem.own_ridge * own @ own + problem.shared_ridge @ shared**2
    return problem.counts @ np.where(problem.counts > 0, terms.value, 0) - penalty / 2, terms


def _derivatives(
    problem: Problem, terms: Terms, point: np.ndarray, split: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The gradient, and the curvatures as `Maximum` holds them, made positive."""
    design, station = problem.design, problem.rows.station
    a, x, aa, ax, xx = (problem.counts * term for term in terms[1:])
    slope = np.concatenate(
        [
            np.bincount(station, a, split) - problem.own_ridge * point[:split],
            a @ design - problem.shared_ridge * point[split:-1],
            [x.sum()],
        ]
    )
    mixed = -np.column_stack([aa[:, None] * design, ax])
    cross = np.column_stack([np.bincount(station, column, split) for column in mixed.T])
    curvature = np.maximum(np.abs(np.bincount(station, aa, split)) + problem.own_ridge, 1e-9)
    links = cross / curvature[:, None]
    joint = np.vstack([design.T @ mixed, np.append(-ax @ design, -xx.sum())])
    joint += np.diag(np.append(problem.shared_ridge, 0)) - cross.T @ links
    sizes, axes = np.linalg.eigh(joint)
    return slope, curvature, links, (axes * np.maximum(np.abs(sizes), 1e-9)) @ axes.T
