"""A record reduced to what a censored likelihood sees: who was observed, and who exceeded."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from stx_dask.data.record import Columns
from stx_dask.margins.station import StationMargin

LANES = 8  # runs of terms are padded to whole vectors, so that loops have no scalar tail


class StationExceedances(NamedTuple):
    observed: np.ndarray
    steps: np.ndarray
    ranks: np.ndarray
    levels: np.ndarray
    limit: float


class Exceedances(NamedTuple):
    """All stations' lists end to end. Magnitudes are 1/z, in which the exponent is homogeneous."""

    observed: np.ndarray  # a bit for each (station, step)
    start: np.ndarray  # where each station's part of `steps` and `ranks` begins
    steps: np.ndarray
    ranks: np.ndarray  # places among the station's levels
    level_start: np.ndarray
    levels: np.ndarray  # each station's distinct values of 1/z
    limit: np.ndarray  # each station's 1/u


def pack_bits(flags: np.ndarray) -> np.ndarray:
    """Step t becomes bit t % 64 of word t // 64. A spare word lets shifts read past the end."""
    padded = np.zeros((len(flags) // 64 + 2) * 64, dtype=bool)
    padded[: len(flags)] = flags
    return np.packbits(padded, bitorder="little").view("<u8")


def station_exceedances(values: np.ndarray, margin: StationMargin) -> StationExceedances:
    steps, z = margin.tail(values)
    levels, ranks = np.unique(1 / z, return_inverse=True)
    return StationExceedances(
        pack_bits(~np.isnan(values)),
        steps.astype(np.int32),
        ranks.astype(np.int32),
        np.pad(levels, (0, -len(levels) % LANES), mode="edge"),
        1 / margin.censoring if margin.censoring else np.inf,
    )


def read_exceedances(
    columns: Columns, margins: Sequence[StationMargin]
) -> list[StationExceedances]:
    series = columns.read().T
    return [station_exceedances(*pair) for pair in zip(series, margins, strict=True)]


def join(*groups: Sequence[StationExceedances]) -> Exceedances:
    observed, steps, ranks, levels, limit = zip(
        *(s for group in groups for s in group), strict=True
    )
    return Exceedances(
        np.stack(observed),
        np.cumsum([0, *map(len, steps)]),
        np.concatenate(steps),
        np.concatenate(ranks),
        np.cumsum([0, *map(len, levels)]),
        np.concatenate(levels),
        np.array(limit),
    )
