"""Draws a model's max-stable process on stations × steps."""

import functools
from collections.abc import Mapping

import numpy as np

from stx_dask.models.families import Model, Storms
from stx_dask.models.random_sets import Everywhere
from stx_dask.simulation import kernel
from stx_dask.simulation.gaussian import GaussianGrid, one_thread

_SHARED_POINTS = 2048  # in the Cholesky factor that storms share
_STORMS_AT_ONCE = 4096
# Beyond this semivariogram, a storm matters at a point with a chance below 1e-17.
_FADED = 150.0


class Process:
    """A model at given values, made ready for one network and one length of window."""

    def __init__(
        self, model: Model, values: Mapping[str, float], x: np.ndarray, y: np.ndarray, steps: int
    ) -> None:
        self.model, self.values, self.steps = model, model.complete(values), steps
        self.grid = GaussianGrid(model, self.values, x, y)
        window = max(1, min(steps, _SHARED_POINTS // len(x)))
        table = self.grid.lag_table(max(window, min(steps + 1, 12_000_000 // len(x) ** 2)))
        power = (
            0.0 if self.grid.intrinsic else self.values["dof"] if model.law == "extremal-t" else 1.0
        )
        fades = np.flatnonzero(table.min(axis=(1, 2)) < _FADED)[-1] + 1
        self.reach = float(fades) if self.grid.intrinsic and fades < len(table) else np.inf
        with one_thread():
            self.field = kernel.Field(x, y, table, self.grid.window_factor(table[:window]), power)

    def draw(
        self,
        rng: np.random.Generator,
        replicates: int = 1,
        floor: np.ndarray | float = 0.0,
        given: tuple[np.ndarray, np.ndarray] | None = None,
    ) -> np.ndarray:
        """max(Z, floor) on (replicate, step, station), for the process before any inversion.

        `given` conditions each replicate on one point: its flat index, and its value.
        """
        stations = len(self.field.x)
        z = np.empty((replicates, self.steps, stations))
        z[:] = floor
        forced, value = given or (np.full(replicates, -1), np.zeros(replicates))
        listed = max(len(self.field.factor), kernel.MOST_DIRECT) + 1
        state = kernel.State(
            z.reshape(replicates, -1),
            forced.astype(np.int64),
            value,
            cursor=np.array([0, -1, 0, 0]),
            arrival=np.zeros(1),
            span=np.zeros((2, stations), np.int64),
            points=np.zeros(listed, np.int64),
            gaussian=np.zeros(listed),
        )
        storms = np.empty((0, 7))
        with one_thread():
            while (outcome := kernel.advance(self.field, state, storms, rng)) != kernel.DONE:
                if outcome == kernel.OUT_OF_STORMS:
                    storms, state.cursor[2] = self._storms(rng), 0
                else:
                    self._finish_large_storm(state, rng)
        return z

    def _storms(self, rng: np.random.Generator) -> np.ndarray:
        """Radius, time lived, time left, velocity and centre of storms that cover the origin."""
        random_set = self.model.random_set if isinstance(self.model, Storms) else Everywhere()
        radius, duration, east, north = random_set.sample(self.values, _STORMS_AT_ONCE, rng)
        age, area, turn = rng.uniform(1e-300, 1, (3, _STORMS_AT_ONCE))
        centre = np.where(np.isinf(radius), 0, radius) * np.sqrt(area) * np.exp(2j * np.pi * turn)
        columns = (
            radius,
            np.minimum(duration * age, self.reach),
            np.minimum(duration * (1 - age), self.reach),
            east,
            north,
            centre.real,
            centre.imag,
        )
        return np.column_stack(np.broadcast_arrays(*columns))

    def _finish_large_storm(self, state: kernel.State, rng: np.random.Generator) -> None:
        """Extend the field from the points already tried to the whole storm, by kriging."""
        replicate, point, _, count = state.cursor
        tried, known = state.points[:count], state.gaussian[:count]
        steps = np.arange(self.steps)[:, None]
        points = np.flatnonzero((steps >= state.span[0]) & (steps <= state.span[1]))
        field = self.grid.draw(points, rng)
        places = np.searchsorted(points, tried)
        among = self.grid.covariance(tried) * (1 + 1e-10 * np.eye(count))
        if self.grid.intrinsic:
            gamma = self.grid.dependence(tried[:1], points)[0]
            field -= field[places[0]] + gamma
            weights = np.linalg.solve(among, known - field[places])
            field += weights.sum() * (1 + gamma) + weights @ gamma[places]
            self._add_links(field, points, tried, -weights)
            heights = np.exp(field) / state.arrival[0]
        else:
            self._add_links(field, points, tried, np.linalg.solve(among, known - field[places]))
            heights = (np.maximum(field, 0) / known[0]) ** self.field.power / state.arrival[0]
        heights[places[0]] = 1 / state.arrival[0]
        z = state.z[replicate]
        visited = ((points < point) | (points == state.forced[replicate])) & (points != tried[0])
        if (heights[visited] < z[points[visited]]).all():
            z[points] = np.maximum(z[points], heights)

    def _add_links(
        self, field: np.ndarray, points: np.ndarray, tried: np.ndarray, weights: np.ndarray
    ) -> None:
        if (points[-1] - points[0]) // len(self.field.x) + 1 < len(self.field.dependence):
            kernel.add_links(field, self.field.dependence, points, tried, weights)
        else:
            field += weights @ self.grid.dependence(tried, points)


def process_for(
    model: Model, values: Mapping[str, float], x_km: np.ndarray, y_km: np.ndarray, steps: int
) -> Process:
    """A `Process`, kept between calls so that a worker factorises once for all its seasons."""
    return _cached(model, tuple(values.items()), tuple(x_km), tuple(y_km), steps)


@functools.lru_cache(maxsize=2)
def _cached(
    model: Model,
    values: tuple[tuple[str, float], ...],
    x: tuple[float, ...],
    y: tuple[float, ...],
    steps: int,
) -> Process:
    return Process(model, dict(values), np.array(x, dtype=float), np.array(y, dtype=float), steps)


def draw_frechet(
    model: Model,
    values: Mapping[str, float],
    x_km: np.ndarray,
    y_km: np.ndarray,
    steps: int,
    rng: np.random.Generator,
    replicates: int = 1,
    floor: float = 0.0,
) -> np.ndarray:
    """max(Z, floor) on (replicate, step, station). A high floor saves most of the work."""
    window = steps if model.is_dynamic(values) else 1
    process = process_for(model, values, x_km, y_km, window)
    z = process.draw(rng, replicates * steps // window, 0.0 if model.inverted else floor)
    if model.inverted:
        z = np.maximum(invert(z), floor)
    return z.reshape(replicates, steps, len(x_km))


def invert(z: np.ndarray) -> np.ndarray:
    """Swap the two tails of unit Fréchet values."""
    a = 1 / z
    with np.errstate(divide="ignore"):
        return -1 / np.where(a > 0.7, np.log1p(-np.exp(-a)), np.log(-np.expm1(-a)))
