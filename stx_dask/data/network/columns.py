"""One station's tracks to one column: its values checked, its overlaps merged."""

import re
from collections import Counter

import numpy as np

from stx_dask.data.network.axis import Axis
from stx_dask.data.network.steps import DAY, stamp_text
from stx_dask.data.network.tracks import Track
from stx_dask.data.options import ReadOptions, option
from stx_dask.errors import InputError

_USUAL_CODE = re.compile(r"-(9{3,}|99\.9+|9{3,}\.9+|[78]{3,}(\.[78]+)?|3276[78]|9998)")


def column(
    station: str, tracks: list[Track], axis: Axis, options: ReadOptions, tally: Counter[str]
) -> np.ndarray:
    """The station's values on the axis. `tally` counts what was merged, settled or filled."""
    result = np.full(axis.count, np.nan)
    disputed = np.zeros(axis.count, bool)
    has_row = np.zeros(axis.count, bool)
    spans = []
    for track in tracks:
        values, positions = track.values(station), axis.positions(track.seconds[:])
        _check_values(station, track, values, options)
        if options.absent_rows is None and axis.step.seconds <= DAY:
            _check_not_sparse(station, track, values, positions)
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
            if clash.any() and options.duplicates in (None, "merge"):
                raise _conflict(station, tracks, track, layer[clash], old[clash])
            tally["merged"] += int(np.count_nonzero(taken & ~clash))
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
        f"{option('duplicates')}. If each file is another gauge, give {option('value_column')}."
    )


def _check_values(station: str, track: Track, values: np.ndarray, options: ReadOptions) -> None:
    def where(row: np.integer) -> str:
        return f"{track.origin.at(track.rows[:][row])}: the value {values[row]:.15g} at {station}"

    infinite = np.isinf(values)
    if infinite.any():
        remedy = option("missing_codes", [f"{values[infinite.argmax()]:.15g}"])
        raise InputError(f"{where(infinite.argmax())} is infinite. Correct it, or give {remedy}.")
    negatives = np.unique(values[(values < 0) & (not options.allow_negative)])
    for value in negatives[:3]:
        # A quantity that is truly negative at times takes many negative values.
        if _USUAL_CODE.fullmatch(f"{value:.15g}") or (len(negatives) <= 3 and value <= -1):
            raise InputError(
                f"{where(np.argmax(values == value))} is negative and looks like a code for "
                f"missing data. If it is one, give {option('missing_codes', [f'{value:.15g}'])}; "
                f"if it was measured, {option('allow_negative', True)}."
            )


def _check_not_sparse(
    station: str, track: Track, values: np.ndarray, positions: np.ndarray
) -> None:
    """Rain listed only where it fell must not turn dry steps into missing ones."""
    gaps = np.flatnonzero(np.diff(positions) > 1)
    scattered = len(gaps) >= max(5, 0.1 * len(positions))
    thin = len(positions) < 0.6 * (positions[-1] - positions[0])
    if scattered and thin and np.mean(values == 0) < 0.25 and np.any(values > 0):
        raise InputError(
            f"{track.origin.at(track.rows[:][gaps[0] + 1])}: most steps of station {station} have "
            "no row, and few of its values are zero, as in a sparse export that leaves out dry "
            f"steps. If they were dry, give {option('absent_rows', 'zero')}; if not measured, "
            f"{option('absent_rows', 'missing')}."
        )
