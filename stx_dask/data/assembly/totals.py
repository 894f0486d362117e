"""Running totals, differenced."""

import numpy as np

from stx_dask.data.assembly.amounts import tidied
from stx_dask.data.assembly.steps import Step
from stx_dask.data.assembly.symptoms import IF_RUNNING, NOISE, Course, steps_a_day
from stx_dask.data.assembly.tracks import Track
from stx_dask.data.pieces import Reading
from stx_dask.data.units import rain_unit


def amounts_of(
    station: str,
    tracks: list[Track],
    values: np.ndarray,
    step: Step,
    course: Course | None,
    reading: Reading,
) -> np.ndarray:
    """The values, differenced if they are totals with this `course`."""
    asked = reading.options.running_total
    if course is not None and (asked or any(track.accumulates for track in tracks)):
        amounts = _differenced(values, course)
        lost = np.count_nonzero(np.isnan(amounts) & ~np.isnan(values))
        message = "Totals that follow a gap, or fall, give no amount and are missing."
        reading.notes.count(None, int(lost), message)
        return amounts
    may_be_rain = not tracks[0].unit or rain_unit(tracks[0].unit)
    is_new = "format_version" not in reading.attrs  # a store has been judged, and says so
    if (
        asked is None
        and is_new
        and may_be_rain
        and Course.of([values], steps_a_day(step.seconds)).is_running
    ):
        reading.notes.warn(
            "running-totals", f"the values look like running totals. {IF_RUNNING}", station
        )
    return values


def _differenced(totals: np.ndarray, course: Course) -> np.ndarray:
    amounts, largest = np.diff(totals, prepend=np.nan), np.fmax.reduce(np.abs(totals))
    if course.restart is not None:
        fresh = slice(course.restart, None, len(course.falls))
        amounts[fresh] = totals[fresh]
    fell = (amounts < -NOISE * largest) & (totals != 0)
    return tidied(np.where(fell, np.nan, np.maximum(amounts, 0)), noise=2e-7 * largest)
