"""Return levels by simulation: which parts they need, and how those become numbers."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from stx_dask.core.jackknife import student_factor
from stx_dask.core.progress import track
from stx_dask.inference.ensemble import Ensemble, Member
from stx_dask.margins.collection import Margins
from stx_dask.risk.quantiles import Estimates, Redrawn, around, refit_error, return_levels
from stx_dask.risk.totals import MeanTotals, PointTotals, joined_make_up, totals_by, typical_margins
from stx_dask.simulation.amounts import dry_up_to
from stx_dask.simulation.source import Source
from stx_dask.workflow.answers.parts import Parts, Plan
from stx_dask.workflow.answers.sites import Sites
from stx_dask.workflow.answers.subject import Subject

AIM = 0.04  # for the Monte Carlo error, as a share of the level
_MOST_GROWTH = 4
_FEWEST_FOR_A_REFIT = 150  # seasons
_FOR_MARGINS = 8  # seasons for each year of the return period, at a point
_STRETCH, _LONGEST_SHIFT = 1.5, 1.2  # standard errors; units of the working scale
_PLACES_AT_ONCE = 128


class Simulation:
    """A plan for the fit, and one for each refit's dependence, which repeats a few of its parts."""

    def __init__(
        self, subject: Subject, plan: Any, ensemble: Ensemble | None, seasons: int
    ) -> None:
        self.subject, self.plan, self.ensemble = subject, plan, ensemble
        size = plan.source.seasons_a_part
        self.count = self._shared = -(-seasons // size)
        each = max(seasons / max(len(self.members), 1), _FEWEST_FOR_A_REFIT)
        self._each = min(max(round(each / size), 1), self.count)

    @property
    def members(self) -> list[Member]:
        return self.ensemble.members if self.ensemble else []

    @cached_property
    def refits(self) -> list[tuple[Any, list[int], float]]:
        """Each one's plan, parts and stretch. They take other parts, to have independent noise.

        A refit's storms differ from the fit's however near its values are, so its small change is
        stretched to stand out from that noise. A longer one would leave the likelihood's ridges.
        """
        space, found = self.subject.fit.space, []
        centre = space.point(self.subject.fit.values)
        for k, member in enumerate(self.members):
            assert self.ensemble
            shift = space.point(member.values) - centre
            room = _LONGEST_SHIFT / np.abs(shift).max(initial=1e-12)
            stretch = max(min(_STRETCH * self.ensemble.weights[k], room), 1.0)
            source = replace(self.plan.source, values=space.values(centre + stretch * shift))
            indices = [(k * self._each + j) % self._shared for j in range(self._each)]
            found.append((replace(self.plan, source=source), indices, stretch))
        return found

    @property
    def seasons(self) -> int:
        return self.count * self.plan.source.seasons_a_part

    @property
    def wanted(self) -> list[tuple[Plan, int]]:
        own = [(self.plan, index) for index in range(self.count)]
        return own + [(plan, index) for plan, indices, _ in self.refits for index in indices]

    @property
    def need(self) -> tuple[Source, float, int]:
        source, parts = self.plan.source, self.count + self._each * len(self.members)
        return source, self.plan.table.dry, parts * source.seasons_a_part

    def _estimates(
        self,
        years: np.ndarray,
        maxima: np.ndarray,
        of_margins: Sequence[np.ndarray] = (),
        of_dependence: Sequence[np.ndarray] = (),
        unseen: np.ndarray | float = 0.0,
    ) -> Estimates:
        (level, mc_error), amounts = return_levels(maxima, years), self.subject.has_amounts
        if not (self.ensemble and of_dependence):
            return around(level, mc_error, np.nan * level, amounts)
        size = self.plan.source.seasons_a_part
        redrawn = [
            Redrawn((np.c_[indices] * size + np.arange(size)).ravel(), own, stretch)
            for (_, indices, stretch), own in zip(self.refits, of_dependence, strict=True)
        ]
        error = refit_error(maxima, years, self.ensemble, of_margins, redrawn, amounts)
        noise = mc_error / np.maximum(level, 1e-30) if amounts else mc_error
        reach = student_factor(self.ensemble.blocks) * np.sqrt(error**2 + noise**2 + unseen**2)
        return around(level, mc_error, reach, amounts)

    @property
    def _margins(self) -> list[Margins]:
        return [self.subject.margins, *(member.margins for member in self.members)]


class MeanSimulation(Simulation):
    """Of the mean over `sites`."""

    def __init__(
        self,
        subject: Subject,
        sites: Sites,
        durations: tuple[int, ...],
        ensemble: Ensemble | None,
        seasons: int,
    ) -> None:
        source, self._sites = subject.source(sites.x_km, sites.y_km), sites
        plan = MeanTotals(source, subject.table(sites.where), sites.weights, durations)
        super().__init__(subject, plan, ensemble, seasons)

    def found(self, parts: Parts, name: str) -> np.ndarray:
        """The "totals" or the "starts" of the fit's seasons."""
        return _joined(parts, self.plan, range(self.count), name)

    def lengthen(self, parts: Parts, years: np.ndarray) -> None:
        """Want more seasons, if those in `parts` leave the levels for `years` too noisy."""
        level, error = return_levels(self.found(parts, "totals"), years)
        worst = np.max(error / np.maximum(level, 1e-30)) if self.subject.has_amounts else 0.0
        self.count = int(np.ceil(self.count * np.clip((worst / AIM) ** 2, 1, _MOST_GROWTH)))

    def levels(self, parts: Parts, years: np.ndarray) -> Estimates:
        """On (years, duration, 1)."""
        subject, sites, durations = self.subject, self._sites, self.plan.durations
        maxima = self.found(parts, "totals")[..., None]
        if not self.members:
            return self._estimates(years, maxima)
        # How much a refit's margins change a total hardly depends on which cell is the wettest.
        windows = joined_make_up([parts.read(self.plan, k) for k in range(self.count)])
        means = (
            (sites.weights @ subject.table(sites.where, m).amounts)[:, None] for m in self._margins
        )
        return self._estimates(
            years,
            maxima,
            [totals_by(windows, amounts, len(durations), 1) for amounts in means],
            [
                _joined(parts, plan, indices, "totals")[..., None]
                for plan, indices, _ in self.refits
            ],
            (subject.unseen(sites.where, years, durations) @ sites.weights)[..., None]
            / np.sqrt(self._patches()),
        )

    def _patches(self) -> float:
        """The independent errors of the margins that the mean evens out: one a gauge's ground."""
        if self._sites.are_gauges:
            return len(self._sites.names)
        x, y = self.subject.record.x_km, self.subject.record.y_km
        ground = max(np.ptp(x), np.ptp(y)) ** 2 / len(x)
        return float(np.clip(self._sites.outline.area / max(ground, 1e-9), 1, len(x)))


class PointSimulation(Simulation):
    """Of each single point of all these `sites`."""

    def __init__(
        self,
        subject: Subject,
        sites: Sequence[Sites],
        durations: tuple[int, ...],
        ensemble: Ensemble | None,
        seasons: int,
    ) -> None:
        samples = [np.unique(np.linspace(0, len(s.names) - 1, 100).astype(int)) for s in sites]
        tables = [subject.table(s.some(k)) for s, k in zip(sites, samples, strict=True)]
        dry = min(
            dry_up_to(
                subject.distributions(
                    s.some(group), subject.stamps[:: len(subject.stamps) // 24 + 1]
                )
            )
            for s in sites
            for group in _groups(s)
        )
        source = subject.source(np.zeros(1), np.zeros(1))
        plan = PointTotals(source, replace(typical_margins(tables), dry=dry), durations)
        super().__init__(subject, plan, ensemble, seasons)

    def levels(self, parts: Parts, sites: Sites, years: np.ndarray, intervals: bool) -> Estimates:
        """On (years, duration, place)."""
        subject, plan = self.subject, self.plan
        shape = len(plan.durations), plan.table.amounts.shape[1]
        windows = joined_make_up([parts.read(plan, k) for k in range(self.count)])
        some = windows[
            : int(min(max(_FOR_MARGINS * years[-1], 500), self.seasons)) * shape[0] * shape[1]
        ]
        refits = self.refits if intervals else []
        redrawn = [
            joined_make_up([parts.read(own, k) for k in indices]) for own, indices, _ in refits
        ]
        found = []
        for where in map(sites.some, _tracked(_groups(sites))):
            tables = [subject.table(where, m).amounts for m in self._margins[: 1 + len(refits)]]
            found.append(
                self._estimates(
                    years,
                    totals_by(windows, tables[0], *shape),
                    [totals_by(some, amounts, *shape) for amounts in tables if refits],
                    [totals_by(own, tables[0], *shape) for own in redrawn],
                    subject.unseen(where, years, plan.durations),
                )
            )
        return Estimates(*np.concatenate(found, axis=-1))


def levels_of_maxima(
    subject: Subject, sites: Sites, years: np.ndarray, ensemble: Ensemble | None
) -> Estimates:
    """Where a season is one step, its margins give the levels without any simulation."""
    members, amounts = ensemble.members if ensemble else [], subject.has_amounts
    level, *varied = (
        margins.sign
        * margins.at(sites.where, subject.when, subject.stamps).level(1 / years[:, None, None])
        for margins in [subject.margins, *(member.margins for member in members)]
    )
    if ensemble is None:
        return around(level, 0 * level, np.nan * level, amounts)
    error = ensemble.error(level, varied) / (np.maximum(level, 1e-30) if amounts else 1)
    error = np.hypot(error, subject.unseen(sites.where, years, (1,)))
    return around(level, 0 * level, student_factor(ensemble.blocks) * error, amounts)


def _tracked(groups: list[np.ndarray]) -> Iterator[np.ndarray]:
    if len(groups) == 1:
        yield from groups
        return
    with track("places", sum(map(len, groups))) as advance:
        for group in groups:
            yield group
            advance(len(group))


def _groups(sites: Sites) -> list[np.ndarray]:
    return np.array_split(np.arange(len(sites.names)), -(-len(sites.names) // _PLACES_AT_ONCE))


def _joined(parts: Parts, plan: Plan, indices: Sequence[int], name: str) -> np.ndarray:
    return np.concatenate([parts.read(plan, index, name.__eq__)[name] for index in indices])
