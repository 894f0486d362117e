"""Return levels for any duration: at gauges and points, of means over them, and as a map."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from stx_dask.core.parallel import Client
from stx_dask.risk.level_check import level_check, level_counts, level_notice
from stx_dask.workflow.answers.asking import durations_of, periods_of
from stx_dask.workflow.answers.atlas import Atlas, PathLike
from stx_dask.workflow.answers.grids import on_grid
from stx_dask.workflow.answers.level_table import Levels
from stx_dask.workflow.answers.parts import MAX_HOURS, Budget
from stx_dask.workflow.answers.question import Question
from stx_dask.workflow.answers.subject import Run, Subject

YEARS = (2, 5, 10, 20, 50, 100)
_CURVE_POINTS = 9


def levels(
    run: Run,
    *,
    out: PathLike | None = None,
    years: float | Iterable[float] = YEARS,
    duration: int | Iterable[int] = 1,
    at: Any = None,
    mean_of: str | Sequence[str] | None = None,
    area: PathLike | None = None,
    map: float | None = None,
    name: str | Sequence[str] = (),
    area_crs: str | None = None,
    grid: float | None = None,
    raster: PathLike | None = None,
    when: Mapping[str, float] | None = None,
    seasons: int | None = None,
    seed: int = 0,
    max_hours: float = MAX_HOURS,
    cluster: Mapping[str, Any] | None = None,
    client: Client = None,
) -> Levels:
    """The totals over each `duration`, in steps, that a season passes with chance 1 / `years`.

    `run` is a result or its folder. The tables and pictures go to `out`, by default its `levels`
    folder, and a second call resumes there. The places are the gauges, unless others are named:
    the points of the file or table `at`; the `mean_of` some gauges, or of "all"; the polygons in
    the file `area`; a `map` with cells of so many km.

    `name` chooses polygons, `area_crs` states their coordinate system, and `grid` sets their cells
    in km. `raster` holds the columns, such as elevation, that the margins use, and `when` sets the
    margins' covariates. `seasons` fixes how many are simulated from the `seed`. Work that would
    take over `max_hours` is refused. It runs on `client`, or else on the `cluster` that these keys
    of a job's [cluster] table describe.
    """
    asked, durations = periods_of(years), durations_of(duration)
    subject, budget = Subject(run, when, seed), Budget(cluster, client, max_hours)
    folder = subject.own_folder(out, "levels")
    atlas = Atlas(subject, raster)
    areas = atlas.areas(area, area_crs, name, grid)
    means = [atlas.mean_of(mean_of)] if mean_of is not None else []
    means += [atlas.cells(each, grid) for each in areas]
    points = [atlas.points(at)] if at is not None else []
    mapped = atlas.map(map, areas) if map is not None else None
    if not (means or points or mapped):
        points = [atlas.gauges()]
    curve = np.geomspace(asked[0], asked[-1], _CURVE_POINTS)[1:-1] if len(asked) > 1 else asked
    question = Question(subject, np.union1d(asked, curve), durations)
    question.plan([*points, mapped] if mapped else points, means, seasons)
    seconds = budget.seconds([simulation.need for simulation in question.simulations])
    with budget.parts(folder, seconds) as parts:
        question.simulate(parts, may_lengthen=seasons is None)
        parts.work.report(step="levels")
        curves = [question.at_points(parts, sites, question.years) for sites in points]
        curves += [question.of_mean(parts, sites) for sites in means]
        cells = question.at_points(parts, mapped, asked) if mapped else None
        check = level_check(subject.record, subject.margins, client=parts.client)
        wrong = level_notice(check)
        counts = [] if wrong else [level_counts(check)]
        found = Levels(
            folder,
            xr.concat(curves, "place", join="outer") if curves else None,
            on_grid(cells, mapped, atlas) if cells and mapped else None,
            asked.tolist(),
            list({w.code: w for w in [*subject.verdict(), wrong] if w}.values()),
            list(dict.fromkeys([*counts, *atlas.notices, *question.notes])),
        )
        found.save(subject, mapped)
    return found
