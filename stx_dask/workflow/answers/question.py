"""What a question about levels needs simulated, and its answer for each kind of place."""

from collections.abc import Iterable

import numpy as np
import xarray as xr

from stx_dask.core.notices import Notice
from stx_dask.core.parallel import Client
from stx_dask.inference.ensemble import Ensemble, ensemble
from stx_dask.risk.observed_totals import mean_of_gauges, observed_maxima
from stx_dask.risk.quantiles import Estimates
from stx_dask.risk.station_levels import station_levels
from stx_dask.workflow.answers.asking import seasons_for
from stx_dask.workflow.answers.parts import Parts
from stx_dask.workflow.answers.simulated import MeanSimulation, PointSimulation, levels_of_maxima
from stx_dask.workflow.answers.sites import Sites
from stx_dask.workflow.answers.subject import Subject

_MOST_REFITS = 30
_SEASONS_FOR_A_MEAN, _SEASONS_FOR_A_POINT = 30, 100  # for each year of the return period
_DIMS = ("years", "duration", "place")


class Question:
    """The levels for these `years` and `durations`. Inside, they are times the margins' sign."""

    def __init__(self, subject: Subject, years: np.ndarray, durations: tuple[int, ...]) -> None:
        self.subject, self.years, self.durations = subject, years, durations
        self.notes: list[str] = []
        self._means: dict[Sites, MeanSimulation] = {}
        self._points: PointSimulation | None = None
        self._ensemble: Ensemble | None = None

    @property
    def simulations(self) -> list[MeanSimulation | PointSimulation]:
        return [*self._means.values(), *filter(None, [self._points])]

    def plan(self, points: list[Sites], means: list[Sites], seasons: int | None) -> None:
        subject, durations = self.subject, self.durations
        if durations == (1,) and not means and all(sites.are_gauges for sites in points):
            return
        subject.require_totals(durations)
        self._ensemble = self._refits(False, refit_margins=False)
        if self._ensemble is None:
            text = "The run has no standard errors yet, so simulated levels have no interval."
            self.notes.append(Notice("no_interval", text))
        for sites in means:
            count = seasons_for(self.years[-1], _SEASONS_FOR_A_MEAN, seasons)
            self._means[sites] = MeanSimulation(subject, sites, durations, self._ensemble, count)
        if len(subject.stamps) > 1:
            count = seasons_for(self.years[-1], _SEASONS_FOR_A_POINT, seasons)
            refits = self._ensemble if points else None
            self._points = PointSimulation(subject, points + means, durations, refits, count)
        if means and subject.record.annual:
            text = (
                "Block maxima at different places need not fall on one day. Their mean is more "
                "than any one day's mean, so these are not the levels of a storm over the area."
            )
            self.notes.append(Notice("mean_of_maxima", text))
        if self.simulations:
            self.notes += subject.caveats()

    def simulate(self, parts: Parts, may_lengthen: bool) -> None:
        """And fit the refits' margins, which no simulated storm depends on."""
        parts.finish([part for simulation in self.simulations for part in simulation.wanted])
        if may_lengthen and self._means:
            for simulation in self._means.values():
                simulation.lengthen(parts, self.years)
            parts.finish([part for simulation in self.simulations for part in simulation.wanted])
        if self._ensemble:
            self._ensemble = self._refits(parts.client, refit_margins=True)
        for each in self.simulations:
            each.ensemble = each.ensemble and self._ensemble

    def _refits(self, client: Client, refit_margins: bool) -> Ensemble | None:
        record, margins, fit = self.subject.record, self.subject.margins, self.subject.fit
        return ensemble(record, margins, fit, _MOST_REFITS, client, refit_margins=refit_margins)

    def at_points(self, parts: Parts, sites: Sites, years: np.ndarray) -> xr.Dataset:
        subject = self.subject
        if not sites.are_gauges:
            return self._labelled(self._of_points(parts, sites, years, True), sites.names, years)
        found, own = np.zeros((4, len(years), len(self.durations), len(sites.names))), None
        if self.durations != (1,):
            found = np.array(self._of_points(parts, sites, years, True))
        if self.durations[0] == 1:
            own = station_levels(
                subject.record, subject.margins, years, when=subject.when, client=parts.client
            )
            self.notes += own.attrs["notes"]
            level, *bounds = (
                subject.margins.sign * own[k].values.T for k in ("level", "lower", "upper")
            )
            found[:, :, 0] = level, 0 * level, np.minimum(*bounds), np.maximum(*bounds)
        groups = subject.record.station_groups()
        table = self._labelled(Estimates(*found), sites.names, years)
        table = self._with_record(table, (subject.record.read(group) for group in groups))
        for count in ("observed", "expected") if own else ():
            table[count].values[:, 0] = own[count].values.T if own else np.nan
        return table

    def of_mean(self, parts: Parts, sites: Sites) -> xr.Dataset:
        subject, simulation = self.subject, self._means[sites]
        table = self._labelled(simulation.levels(parts, self.years), [str(sites.title)], self.years)
        self.notes.append(
            f"{sites.title}: {simulation.seasons:,} simulated seasons at {sites.described}."
        )
        if subject.has_amounts:
            point = self._of_points(parts, sites, self.years, False)
            level, error = (
                np.maximum.accumulate(x @ sites.weights, axis=1)[..., None] for x in point[:2]
            )
            table["point_level"] = (_DIMS, level)
            table["arf"] = table["level"] / table["point_level"]
            table["arf_error"] = table["arf"] * np.hypot(
                table["mc_error"] / table["level"], error / table["point_level"]
            )
        if sites.are_gauges:
            series = subject.record.read([subject.record.stations.index(n) for n in sites.names])
            table = self._with_record(table, [mean_of_gauges(series)])
        return table

    def _of_points(self, parts: Parts, sites: Sites, years: np.ndarray, bounds: bool) -> Estimates:
        if self._points:
            return self._points.levels(parts, sites, years, bounds)
        return levels_of_maxima(self.subject, sites, years, self._ensemble if bounds else None)

    def _labelled(self, found: Estimates, names: list[str], years: np.ndarray) -> xr.Dataset:
        """With the data's sign. Noise, or another method for one step, must not bend the order."""
        level, lower, upper = (
            np.where(np.isnan(x), np.nan, self._rising(x))
            for x in (found.level, found.lower, found.upper)
        )
        lower, upper = np.minimum(lower, level), np.maximum(upper, level)
        if self.subject.margins.sign < 0:
            level, lower, upper = -level, -upper, -lower
        record = self.subject.record
        columns = {"level": level, "lower": lower, "upper": upper, "mc_error": found.mc_error}
        return xr.Dataset(
            {key: (_DIMS, column, {"units": record.unit}) for key, column in columns.items()},
            {"years": years, "duration": list(self.durations), "place": np.array(names, object)},
            {
                "step_hours": record.step_hours,
                "sign": self.subject.margins.sign,
                "amounts": int(self.subject.has_amounts),
            },
        )

    def _rising(self, levels: np.ndarray) -> np.ndarray:
        levels = np.fmax.accumulate(levels, axis=0)
        grows = len(self.durations) > 1 and self.subject.has_amounts
        return np.fmax.accumulate(levels, axis=1) if grows else levels

    def _with_record(self, table: xr.Dataset, groups: Iterable[np.ndarray]) -> xr.Dataset:
        subject, sign = self.subject, self.subject.margins.sign
        each = [
            observed_maxima(sign * series, subject.exposure, self.durations) for series in groups
        ]
        seen = type(each[0])(*np.concatenate(each, axis=-1))
        observed, expected = seen.counts(sign * table["level"].values, table["years"].values)
        if subject.margins.covariates and self.simulations:
            text = (
                "The counts beside simulated levels take the record's seasons as they were, and "
                "the levels at one value of the covariates. A trend makes them differ."
            )
            self.notes.append(Notice("counts_with_trend", text))
        by_season = ("season", "duration", "place")
        return table.assign(
            observed=(_DIMS, observed),
            expected=(_DIMS, expected),
            maxima=(by_season, sign * seen.totals),
            share=(by_season, seen.share),
        ).assign_coords(season=np.array(subject.exposure.years.labels, object))
