"""Newton's method with halved steps, for many separate problems side by side."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

_STEPS, _HALVINGS = 60, 25
_AIM = 1e-11


class Outlook(NamedTuple):
    """From a point, for each problem: the log-likelihood, its gradient, and Newton's step."""

    value: np.ndarray
    slope: np.ndarray
    step: np.ndarray


def ascend(
    look: Callable[[np.ndarray], Outlook], start: np.ndarray, wanted: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The ends of the `wanted` problems, and which of them converged.

    Points are on (problem, coordinate), and the last coordinate is a tail's shape.
    """
    point = start.copy()
    here = look(point)
    if (outside := ~np.isfinite(here.value)).any():
        point[outside, -1] = 0.05  # a tail without an end holds any excess
        here = look(point)
    searching, converged = wanted.copy(), np.zeros(len(point), bool)
    for _ in range(_STEPS):
        converged |= searching & (np.sum(here.step * here.slope, axis=1) < _AIM)
        searching &= ~converged
        if not searching.any():
            break
        length = np.maximum(np.abs(here.step).max(axis=1), 4 * np.abs(here.step[:, -1]))
        step, waiting = here.step / np.maximum(1, length)[:, None], searching.copy()
        for _ in range(_HALVINGS):
            trial = point + step * waiting[:, None]
            there = look(trial)
            better = waiting & (there.value >= here.value - 1e-12 * np.abs(here.value))
            for kept, found in zip((point, *here), (trial, *there), strict=True):
                kept[better] = found[better]
            waiting, step = waiting & ~better, step / 2
            if not waiting.any():
                break
        searching &= ~waiting
    return point, converged
