"""One station's tracks to one column: its values checked, its overlaps merged."""

import re
from collections import Counter

import numpy as np

from stx_dask.core.errors import InputError
from stx_dask.data.assembly.amounts import tidied
from stx_dask.data.assembly.axis import Axis
from stx_dask.data.assembly.steps import stamp_text
from stx_dask.data.assembly.symptoms import LARGE_CODE
from stx_dask.data.assembly.tracks import Track
from stx_dask.data.options import option
from stx_dask.data.pieces import Reading

_USUAL_CODE = re.compile(r"-(9{2,}(\.9+)?|[78]{3,}(\.[78]+)?|3276[78]|9998)")


def column(
    station: str,
    tracks: list[Track],
    axis: Axis,
    factors: dict[Track, float],
    reading: Reading,
    tally: Counter[str],
) -> np.ndarray:
    """The station's values on the axis. `tally` counts what was merged, settled or filled."""
    options = reading.options
    result = np.full(axis.count, np.nan)
    disputed = np.zeros(axis.count, bool)
    has_row = np.zeros(axis.count, bool)
    spans = []
    for track in tracks:
        values = track.values(station)
        _check_values(station, track, values, reading)
        if factors[track] != 1:
            values = tidied(values * factors[track])
        if len(tracks) == 1 and not track.has_repeats and len(values) == axis.count:
            return values
        positions = axis.positions(track.seconds[:])
        has_row[positions] = True
        spans.append(slice(positions[0], positions[-1] + 1))
        if len(tracks) == 1 and not track.has_repeats:
            result[positions] = values
            continue
        for layer in _layers(positions, ~np.isnan(values)):
            at, new = positions[layer], values[layer]
            old = result[at]
            taken = ~np.isnan(old)
            clash = taken & (old != new)
            if clash.any() and options.duplicates in (None, "merge", "sum"):
                raise _conflict(station, tracks, track, layer[clash], old[clash])
            tally["merged"] += int(np.count_nonzero(taken & ~clash))
            if track.has_repeats and options.absent_rows == "zero":
                tally["merged events"] += int(np.count_nonzero(taken & ~clash & (new > 0)))
            disputed[at[clash]] = True
            result[at] = new if options.duplicates == "last" else np.where(taken, old, new)
    tally["conflicts"] += int(np.count_nonzero(disputed))
    if options.duplicates == "missing":
        result[disputed] = np.nan
    for span in spans:
        tally["absent"] += int(np.count_nonzero(~has_row[span]))
        if options.absent_rows == "zero":
            result[span][~has_row[span]] = 0
        has_row[span] = True
    return result


def _layers(positions: np.ndarray, seen: np.ndarray) -> list[np.ndarray]:
    """The observed rows, split so that no step occurs twice in a part."""
    rows = np.flatnonzero(seen)
    if not len(rows):
        return []
    repeat = np.arange(len(rows)) - np.searchsorted(positions[rows], positions[rows])
    order = np.argsort(repeat, kind="stable")
    return np.split(rows[order], np.flatnonzero(np.diff(repeat[order])) + 1)


def _conflict(
    station: str, tracks: list[Track], track: Track, clashes: np.ndarray, old: np.ndarray
) -> InputError:
    row = clashes[0]
    stamp = track.seconds[:][row]
    earlier = next(
        (
            other.origin.at(other.rows[:][same.argmax()])
            for other in tracks
            if (same := (other.seconds[:] == stamp) & (other.values(station) == old[0])).any()
        ),
        "an earlier file",
    )
    return InputError(
        f"Conflict at station {station}, {stamp_text(stamp)}: {old[0]} in {earlier}, but "
        f"{track.values(station)[row]} in {track.origin.at(track.rows[:][row])} "
        f"({len(clashes):,} such in that file). Remove one, or choose first, last or missing in "
        f"{option('duplicates')}. If the two are different gauges, give each an id of its own or, "
        f"where a file is one gauge, name its rain with {option('value_column')}."
    )


def _check_values(station: str, track: Track, values: np.ndarray, reading: Reading) -> None:
    def where(value: float) -> str:
        row = track.rows[:][np.argmax(values == value)]
        return f"{track.origin.at(row)}: the value {value:.15g} at {station}"

    def as_code(value: float) -> str:
        return option("missing_codes", [f"{value:.15g}"])

    low, high = np.fmin.reduce(values), np.fmax.reduce(values)
    for value in filter(np.isinf, (low, high)):
        raise InputError(f"{where(value)} is infinite. Correct it, or give {as_code(value)}.")
    if LARGE_CODE.fullmatch(f"{high:g}") and high > 2 * values[values < high].max(initial=0):
        reading.notes.tell(
            f"{high:g} looks like a code for missing data, but was kept. If it is one, give "
            f"{as_code(high)}.",
            track.origin.name,
        )
    if not low < 0 or reading.options.allow_negative:
        return
    negatives = np.unique(values[values < 0])
    for value in negatives[:3]:
        # A quantity that is truly negative at times takes many negative values.
        if _USUAL_CODE.fullmatch(f"{value:.15g}") or (len(negatives) <= 3 and value <= -1):
            raise InputError(
                f"{where(value)} is negative and looks like a code for missing data. If it is "
                f"one, give {as_code(value)}; if it was measured, {option('allow_negative', True)}."
            )
    reading.notes.tell(
        f"negative values were kept. If they are codes, give {option('missing_codes')}.",
        track.origin.name,
    )
