"""Plausible versions of a fit, whose spread is that of its sampling error."""

import numpy as np

from stx_dask.data.record import Record
from stx_dask.errors import InputError
from stx_dask.inference.results import Fit
from stx_dask.margins.network import Margins
from stx_dask.simulation.levels import Levels, chance_above

MOST_VARIANTS = 30


def parameter_variants(fit: Fit, rng: np.random.Generator) -> list[dict[str, float]]:
    """From the refits, with a jackknife's small shifts scaled up; or drawn from the sandwich."""
    u, space = fit.uncertainty, fit.space
    if u is None or not u.errors:
        return []
    centre = space.point(fit.values)
    if u.method == "sandwich":
        points = list(rng.multivariate_normal(centre, u.working_covariance, MOST_VARIANTS))
    else:
        scaled = u.method == "jackknife"
        stretch = np.sqrt(fit.pairs / u.block_pairs - 1) if scaled else np.ones(len(u.refits))
        points = [
            centre + factor * (space.point(r.values) - centre)
            for factor, r in zip(stretch, u.refits, strict=True)
            if r.converged and r.values
        ]
    return [space.values(point) for point in points[: 2 * MOST_VARIANTS]]


def chance_variants(record: Record, margins: Margins, levels: Levels, count: int) -> np.ndarray:
    """The chances of passing a given amount, under the margins without each season, scaled up."""
    chances = np.tile(levels.chances, (count, 1))
    if not levels.given_amount or margins.rule.kind == "frechet":
        return chances
    edges = record.blocks().edges
    held = [
        k
        for k in range(len(edges) - 1)
        if np.isfinite(levels.series[edges[k] : edges[k + 1]]).any()
    ]
    for row, block in zip(chances, np.resize(held, count), strict=True):
        for k, place in enumerate(levels.places):
            name, values = record.stations[place], levels.series[:, k].copy()
            values[edges[block] : edges[block + 1]] = np.nan
            try:
                without = chance_above(margins.rule.fit(name, values), values, levels.amounts[k])
            except InputError as error:
                raise InputError(f"The margins' uncertainty cannot be found. {error}") from None
            ratio = max(without / row[k], 1e-3)
            row[k] = min(row[k] * ratio ** np.sqrt(len(held) - 1), 0.999)
    return chances
