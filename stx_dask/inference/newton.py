"""Newton's method with exact Hessians, a trust region and bounds.

It is a generator, so that many fits can share each round trip to a cluster; SciPy's optimisers
call the objective themselves, and none of them takes both bounds and a Hessian cheaply.
"""

from collections.abc import Generator, Mapping
from typing import NamedTuple

import numpy as np

from stx_dask.inference.space import Space
from stx_dask.likelihood.shard import Evaluation, Request

# The test of an optimum: no step of unit length within the bounds is predicted to gain this much.
CONVERGED_GAIN = 1e-3
_AIM = 1e-6
_MOST_EVALUATIONS = 400
_LEAST_CURVATURE = 1e-5  # keeps steps from wandering along flat directions on rounding error


class Optimum(NamedTuple):
    values: dict[str, float]
    loglik: float
    gain: float
    evaluations: int

    @property
    def converged(self) -> bool:
        return bool(self.gain < CONVERGED_GAIN)


def maximise(
    space: Space,
    start: Mapping[str, float],
    weights: np.ndarray | None = None,
    guide: np.ndarray | None = None,
) -> Generator[Request, Evaluation, Optimum]:
    """Where `start` is the optimum of nearly the same data, `guide` is their Hessian there.

    It takes the first step. Other weights move a curved ridge away from the start, where their own
    Hessian then finds the ridge too flat and overshoots along it.
    """
    lower, upper = space.box
    count = 0

    def evaluate(x: np.ndarray) -> Generator[Request, Evaluation, Evaluation]:
        nonlocal count
        count += 1
        values = space.values(x)
        raw = yield Request({**space.inert, **values}, space.names, 2, weights)
        finite = np.isfinite(raw.value + raw.gradient.sum() + raw.hessian.sum())
        return space.on_working_scale(values, raw) if finite else raw._replace(value=-np.inf)

    def propose(x: np.ndarray, at: Evaluation, radius: float) -> tuple[np.ndarray, float]:
        return bounded_step(x, at.gradient, -at.hessian, lower, upper, radius)

    x = np.clip(space.point(start), lower, upper)
    here = yield from evaluate(x)
    if here.value == -np.inf:
        return Optimum(space.values(x), here.value, np.inf, count)
    radius, aim = 1.0, max(_AIM, 1e-14 * abs(here.value))
    while count < _MOST_EVALUATIONS and radius > 1e-7:
        trial, predicted = propose(x, here, radius)
        if predicted < aim:
            break
        if guide is not None and count == 1:
            guided = propose(x, here._replace(hessian=guide), radius)
            trial, predicted = guided if guided[1] >= aim else (trial, predicted)
        length = float(np.linalg.norm(trial - x))
        there = yield from evaluate(trial)
        if -np.inf < there.value < here.value + 0.5 * predicted:
            # A step along a curved ridge falls off its side; one more step climbs back on.
            corrected, regained = propose(trial, there, length / 2)
            if there.value + regained > here.value + 0.5 * predicted:
                again = yield from evaluate(corrected)
                if again.value > there.value:
                    trial, there = corrected, again
        achieved = (there.value - here.value) / predicted
        if achieved > 0:
            x, here = trial, there
        if achieved < 0.25:
            radius = length / 3
        elif achieved > 0.7:
            radius = min(max(radius, 2 * length), 4.0)
    gain = max(propose(x, here, 1.0)[1], _best_single_move(x, here, lower, upper))
    return Optimum(space.values(x), here.value, gain, count)


def bounded_step(
    x: np.ndarray,
    gradient: np.ndarray,
    curvature: np.ndarray,
    lower: np.ndarray,
    upper: np.ndarray,
    radius: float,
) -> tuple[np.ndarray, float]:
    """A point near `x` and within the bounds that raises the quadratic model, and by how much."""
    moving = ~(((x <= lower) & (gradient <= 0)) | ((x >= upper) & (gradient >= 0)))
    best, best_gain, point = x, 0.0, x.copy()
    while moving.any():
        step = np.zeros_like(x)
        slope = gradient - curvature @ (point - x)
        step[moving] = _trust_step(slope[moving], curvature[moving][:, moving], radius)
        if not np.isfinite(step).all():  # on a cusp, where the curvature is beyond rounding
            break
        wall = np.where(step > 0, upper, lower)
        reach = np.divide(wall - point, step, out=np.full_like(x, np.inf), where=step != 0)
        hit = int(reach.argmin())
        point = np.clip(point + min(reach[hit], 1.0) * step, lower, upper)
        if reach[hit] < 1:
            point[hit], moving[hit] = wall[hit], False
        move = point - x
        gain = float(move @ (gradient - 0.5 * curvature @ move))
        if gain > best_gain:
            best, best_gain = point, gain
        if reach[hit] >= 1:
            break
        radius *= max(1 - reach[hit], 0.1)
    return best, best_gain


def _trust_step(gradient: np.ndarray, curvature: np.ndarray, radius: float) -> np.ndarray:
    """Moré and Sorensen's solution of the trust-region problem, in the eigenbasis."""
    eigenvalues, basis = np.linalg.eigh(curvature)
    slope = gradient @ basis
    shifted = eigenvalues + max(_LEAST_CURVATURE - eigenvalues[0], 0.0)
    step = slope / shifted
    length = np.sqrt(step @ step)
    if length < radius and eigenvalues[0] < -_LEAST_CURVATURE:  # at a saddle, leave it
        step[0] = np.copysign(np.sqrt(radius**2 - step[1:] @ step[1:]), slope[0])
    while length > 1.02 * radius:
        shifted = shifted + (length / radius - 1) * length**2 / (step @ (step / shifted))
        step = slope / shifted
        length = np.sqrt(step @ step)
    return basis @ step


def _best_single_move(x: np.ndarray, at: Evaluation, lower: np.ndarray, upper: np.ndarray) -> float:
    """The gain from one parameter alone: a check that does not rely on the step's active set."""
    curvature = -np.diag(at.hessian)
    move = at.gradient / np.maximum(curvature, np.abs(at.gradient) + 1e-300)
    move = np.clip(move, lower - x, upper - x)
    return float(np.max(move * (at.gradient - 0.5 * curvature * move), initial=0.0))
