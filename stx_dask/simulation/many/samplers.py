"""The sampler for a model's field. Its values are standard exponential, large in heavy rain."""

from collections.abc import Callable, Iterator, Mapping
from functools import cache, lru_cache, partial
from typing import Any

import numpy as np
from scipy.special import log_ndtr

from stx_dask.fields.field import Dependence, Field
from stx_dask.fields.gaussian import GaussianField
from stx_dask.fields.lesser import LesserField
from stx_dask.fields.offsets import Offsets
from stx_dask.fields.storms import StormField
from stx_dask.margins.scale import chance_of, frechet_of, turned
from stx_dask.models.families import Model
from stx_dask.simulation.many.kernels import Curve
from stx_dask.simulation.many.spectral import PeriodicField, period_for
from stx_dask.simulation.many.storms import PooledStorms
from stx_dask.simulation.process import draw_frechet

_LEAST, _MOST = 1e-30, 64.0  # of an exponential value
_VALUES_AT_ONCE = 2_000_000  # larger arrays would be paged in afresh each time

Rng = np.random.Generator
# Gives so many seasons, a few at a time, on (season, step, point). Values below the last argument
# may stay vague.
Draw = Callable[[Rng, int, float], Iterator[np.ndarray]]
Sampler = Callable[[Rng], Draw]  # draws what the seasons of one part share
_Shape = tuple[int, int, int]
# Gives a field's own E in this shape, in `_pieces`. Beyond the wanted (low, high) it is vague.
_DrawField = Callable[[Rng, _Shape, Any], Iterator[np.ndarray]]


def has_fast_sampler(model: Model, values: Mapping[str, float]) -> bool:
    """Whether `model` at `values` is built of Gaussian fields and Schlather's storms."""

    def is_fast(field: Field) -> bool:
        if isinstance(field, LesserField):
            return is_fast(field.broad) and is_fast(field.fine)
        return isinstance(field, GaussianField) or (
            isinstance(field, StormField) and field.power == 1
        )

    return is_fast(model.random_field(model.complete(values)))


def kept_sampler(
    model: Model,
    values: Mapping[str, float],
    x: np.ndarray,
    y: np.ndarray,
    steps: int,
    exact: bool = False,
) -> Sampler:
    """The fast one if there is one, unless `exact`. A worker prepares it once for many tasks."""
    return _kept(model, tuple(values.items()), tuple(x), tuple(y), steps, exact)


@lru_cache(maxsize=1)
def _kept(model: Model, items: tuple, x: tuple, y: tuple, steps: int, exact: bool) -> Sampler:
    values = dict(items)
    make = exact_sampler if exact or not has_fast_sampler(model, values) else fast_sampler
    return make(model, values, np.array(x), np.array(y), steps)


def exact_sampler(
    model: Model, values: Mapping[str, float], x: np.ndarray, y: np.ndarray, steps: int
) -> Sampler:
    """For any `model` at `values`, at the points (`x`, `y`), over seasons of `steps`."""

    def draw(rng: Rng, seasons: int, low: float) -> Iterator[np.ndarray]:
        floor = 0.999 * float(frechet_of(np.exp(-low)))
        z = draw_frechet(model, values, x, y, steps, rng, seasons, floor)
        yield -np.log(chance_of(z)).astype(np.float32)

    return lambda rng: draw


def fast_sampler(
    model: Model, values: Mapping[str, float], x: np.ndarray, y: np.ndarray, steps: int
) -> Sampler:
    """As `exact_sampler`, with a small error and a fixed cost for each value."""
    field = model.random_field(model.complete(values))
    start = _prepare(field, x, y, steps if model.is_dynamic(values) else 1)

    def draw(of_field: _DrawField, rng: Rng, seasons: int, low: float) -> Iterator[np.ndarray]:
        shape = (seasons, steps, len(x))
        if model.law.rising:
            return of_field(rng, shape, (low, np.inf))
        with np.errstate(divide="ignore"):
            high = 1 / frechet_of(np.exp(-low))
        return map(_turned().in_place, of_field(rng, shape, (0.0, high)))

    return lambda rng: partial(draw, start(rng))


def _prepare(
    field: Field, x: np.ndarray, y: np.ndarray, memory: int
) -> Callable[[Rng], _DrawField]:
    """Steps that are `memory` or more apart never meet in a season."""
    if isinstance(field, LesserField):
        return _lesser(field, *(_prepare(f, x, y, memory) for f in (field.broad, field.fine)))
    if isinstance(field, GaussianField):
        return _gaussian(PeriodicField(partial(_rho, field.dependence), x, y, period_for(memory)))
    assert isinstance(field, StormField)
    return _storms(PooledStorms(partial(_rho, field.dependence), field.sample, x, y, memory))


def _rho(
    dependence: Dependence, east: np.ndarray, north: np.ndarray, lag: np.ndarray
) -> np.ndarray:
    return dependence(Offsets(east, north, lag))


def _pieces(shape: _Shape) -> list[slice]:
    """Of the seasons. The shape of one piece gives one piece."""
    size = max(1, _VALUES_AT_ONCE // (shape[1] * shape[2]))
    return [slice(first, first + size) for first in range(0, shape[0], size)]


def _gaussian(field: PeriodicField) -> Callable[[Rng], _DrawField]:
    def draw(room: Any, rng: Rng, shape: _Shape, wanted: Any) -> Iterator[np.ndarray]:
        seasons, steps, _ = shape
        spectrum = field.fill_spectrum(rng, room(seasons if field.period > 1 else seasons * steps))
        by_season = spectrum.reshape(shape[2], seasons, -1)
        for piece in _pieces(shape):
            yield _exponential().in_place(field.series(by_season[:, piece], steps))

    return lambda rng: partial(draw, lru_cache(1)(field.empty_spectrum))


def _storms(field: PooledStorms) -> Callable[[Rng], _DrawField]:
    def draw(pool: Any, rng: Rng, shape: _Shape, wanted: Any) -> Iterator[np.ndarray]:
        high, one = np.broadcast_to(np.asarray(wanted[1], np.float32), shape), np.float32(1)
        for piece in _pieces(shape):
            with np.errstate(divide="ignore", over="ignore"):
                z = field.raise_in_place(pool, rng, np.divide(one, high[piece], order="C"))
                np.divide(one, z, out=z)
            yield z

    return lambda rng: partial(draw, field.pool(rng))


def _lesser(
    field: LesserField, broad: Callable[[Rng], _DrawField], fine: Callable[[Rng], _DrawField]
) -> Callable[[Rng], _DrawField]:
    from_broad = Curve(field.from_broad, 0.0, 2 * field.takeover)
    from_fine = Curve(field.from_fine, _LEAST, _MOST)

    @cache
    def room_above(low: float) -> Curve:
        """The fine field matters only where, and as far as, the broad one leaves room."""
        return Curve(lambda e: np.where(e > 0.99 * low, field.fine_part(e), 0.0), _LEAST, _MOST)

    def draw(
        of_broad: _DrawField, of_fine: _DrawField, rng: Rng, shape: _Shape, wanted: Any
    ) -> Iterator[np.ndarray]:
        for e in map(from_broad.in_place, of_broad(rng, shape, (0.0, field.takeover))):
            (part,) = of_fine(rng, (len(e), *shape[1:]), (0.0, room_above(wanted[0])(e)))
            yield np.minimum(e, from_fine.in_place(part), out=e)

    return lambda rng: partial(draw, broad(rng), fine(rng))


@cache
def _exponential() -> Curve:
    return Curve(lambda normal: -log_ndtr(-normal), -10.0, 10.0)


@cache
def _turned() -> Curve:
    """From 1/Z to the value that rises with Z."""
    return Curve(turned, _LEAST, _MOST)
