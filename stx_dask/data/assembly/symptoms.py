"""What shows in a series that is not amounts: running totals, and codes for missing values."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from stx_dask.data.assembly.steps import DAY
from stx_dask.data.options import option

LARGE_CODE = re.compile(r"99\.9+|9{3,}(\.9+)?|32767|65535|1e\+[23]\d")
IF_RUNNING = f"If they are, give {option('running_total', True)} to get each step's amount."
NOISE = 1e-4  # of the largest total: packing makes a total that stands still waver
_STEPS_EXAMINED = 50_000


@dataclass(frozen=True)
class Course:
    """How some series move. Amounts fall as often as they rise; totals fall when they restart."""

    rises: int
    stills: int  # above zero
    falls: np.ndarray  # by step of the day, counted from the series' first

    @classmethod
    def of(cls, series: Iterable[np.ndarray], steps_a_day: int) -> "Course":
        rises, stills, falls = 0, 0, np.zeros(steps_a_day, int)
        for values in series:
            first = int(np.argmax(values > 0))
            part = values[first : first + _STEPS_EXAMINED]
            changes, noise = np.diff(part), NOISE * np.fmax.reduce(np.abs(part))
            rises += int(np.count_nonzero(changes > noise))
            stills += int(np.count_nonzero((np.abs(changes) <= noise) & (part[1:] > noise)))
            when = (np.flatnonzero(changes < -noise) + first + 1) % steps_a_day
            falls += np.bincount(when, minlength=steps_a_day)
        return cls(rises, stills, falls)

    @property
    def restart(self) -> int | None:
        """The step of the day in which totals begin anew, if nearly all falls are there."""
        daily = len(self.falls) > 2 and self.falls.max() >= max(2, 0.95 * self.falls.sum())
        return int(self.falls.argmax()) if daily else None

    @property
    def may_be_running(self) -> bool:
        """Enough for values that are said to be accumulated."""
        return self.rises >= 3 and (self.restart is not None or 5 * self.falls.sum() <= self.rises)

    @property
    def is_running(self) -> bool:
        """Beyond chance for amounts of rain."""
        rarely = self.falls.sum() >= 8 or 5 * self.falls.sum() <= self.rises
        return self.may_be_running and rarely and self.rises >= 10 and self.stills >= self.rises / 2


def steps_a_day(step_seconds: float) -> int:
    return max(1, round(DAY / step_seconds))
