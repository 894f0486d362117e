"""What every kind of margins promises."""

import json
import pickle

import numpy as np
import pytest
from scipy import stats

import stx_dask as stx
from margin_cases import by_year, dated, fit, rain, rounded
from stx_dask.margins.collection import Margins
from stx_dask.margins.refits import Refitter
from stx_dask.margins.scale import chance_of

HOURS = rounded(rain(10, 1500, 5) * by_year(1.03 ** np.arange(10)))
HOURS[2, :700, 1] = np.nan
MAXIMA = stats.genextreme.rvs(-0.1, 30, 6, (40, 1, 6), random_state=np.random.default_rng(0)).round(
    1
)
CASES = {
    "gpd": (HOURS, {}),
    "exact gpd": (HOURS, {"resolution": 0}),
    "ranks": (HOURS, {"kind": "ranks"}),
    "regional": (HOURS, {"kind": "regional"}),
    "trend": (HOURS, {"kind": "regional", "time": ["year"], "acts_on": ["all", "dry", "tail"]}),
    "gev": (MAXIMA, {"kind": "gev"}),
    "pooled gev": (MAXIMA, {"kind": "gev", "pooled": True, "time": ["year"]}),
}


def record_for(values):
    return dated(values, 8766 if values.shape[1] == 1 else 1)


@pytest.fixture(scope="module", params=CASES)
def case(request):
    values, options = CASES[request.param]
    record = record_for(values)
    margins = fit(record, **options)
    return record, margins, Refitter(record, margins, record.seasons, False)


def tails(record, margins):
    return [m.tail(x) for m, x in zip(margins.values(), record.read().T, strict=True)]


def test_exceedances_are_uniform_above_the_censoring_level(case):
    record, margins, _ = case
    shares = []
    for margin, (steps, z) in zip(margins.values(), tails(record, margins), strict=True):
        assert len(steps) == margin.exceedances and z.min() > margin.censoring
        assert chance_of(margin.censoring) == pytest.approx(margin.rate, rel=0.08)
        shares += list(chance_of(z) / chance_of(margin.censoring))
    assert stats.kstest(shares, "uniform").statistic < 0.04


def test_levels_and_chances_are_inverse(case):
    margins = case[1]
    chances = np.array([[0.02], [0.005], [0.001]])
    again = margins.at().chance(margins.at().level(chances))
    assert again == pytest.approx(chances + 0 * again, abs=1e-10 if margins.extrapolates else 1e-3)


def test_stored_margins_transform_alike(case):
    record, margins, _ = case
    stored = Margins.from_dict(json.loads(json.dumps(margins.to_dict(), allow_nan=False)))
    assert stored == margins and stored.digest == margins.digest
    np.testing.assert_equal(tails(record, stored), tails(record, margins))
    json.dumps(stored.summary(), allow_nan=False)


def test_a_refit_with_every_block_is_the_fit(case):
    record, margins, refitter = case
    again = pickle.loads(pickle.dumps(refitter)).refit(np.ones(len(record.seasons.labels)))
    assert again.at().level(0.001) == pytest.approx(margins.at().level(0.001), rel=1e-4)


def test_a_refit_keeps_the_exceedances_and_their_ties(case):
    record, margins, refitter = case
    weights = np.random.default_rng(0).poisson(1, len(record.seasons.labels))
    refit = refitter.refit(weights)
    assert refit.digest != margins.digest
    for m, old, new in zip(
        refit.values(), tails(record, margins), tails(record, refit), strict=True
    ):
        np.testing.assert_array_equal(old[0], new[0])
        assert np.isfinite(new[1]).all() and new[1].min() >= m.censoring
        assert len(set(zip(old[1], new[1], strict=True))) == len(set(old[1]))


@pytest.mark.parametrize("name", ["gpd", "exact gpd", "ranks", "gev"])
def test_a_refit_is_the_fit_to_the_resampled_record(name):
    values, options = CASES[name]
    weights = np.resize([2, 0, 1, 1, 3], len(values))
    record = record_for(values)
    margins = fit(record, **options)
    refit = Refitter(record, margins, record.seasons, False).refit(weights)
    fixed = {s: m.threshold for s, m in margins.items() if m.threshold is not None}
    direct = fit(record_for(np.repeat(values, weights, axis=0)), **options, thresholds=fixed)
    assert refit.at().level(0.002) == pytest.approx(direct.at().level(0.002), rel=1e-5)


@pytest.mark.parametrize("kind", ["gpd", "ranks", "regional", "gev"])
def test_a_lower_tail_mirrors_an_upper_one(kind):
    heat = np.random.default_rng(0).normal(3, 4, (12, 1 if kind == "gev" else 900, 4)).round(1)
    upper, lower = fit(dated(heat), kind), fit(dated(-heat), kind, tail="lower")
    assert lower.at().level(0.01) == pytest.approx(-upper.at().level(0.01))
    assert lower.at().chance(-12.0) == pytest.approx(upper.at().chance(12.0))
    np.testing.assert_allclose(tails(dated(-heat), lower)[0], tails(dated(heat), upper)[0])
    assert lower["S1"].threshold is None or lower["S1"].threshold == -upper["S1"].threshold < 0
    assert lower["S1"].recorded_level(-12.02) == pytest.approx(-upper["S1"].recorded_level(12.02))


def test_workers_give_the_same_margins(client, monkeypatch):
    monkeypatch.setattr("stx_dask.data.record._FEW_VALUES", 0)
    record, options = dated(HOURS), CASES["trend"][1]
    assert stx.fit_margins(record, **options, client=client).digest == fit(record, **options).digest


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"time": ["year"]}, "kind 'gpd' do not take margins.time.*'regional' or 'gev'"),
        ({"kind": "regional", "pooled": True}, "do not take margins.pooled"),
        ({"kind": "regional", "tail_quantile": 99.7}, "tail_quantile = 99.7 is invalid"),
        ({"kind": "regional", "acts_on": ["tail"]}, "no covariate to act"),
        ({"kind": "regional", "time": ["year"], "acts_on": ["tails"]}, "Did you mean 'tail'"),
        ({"kind": "regional", "time": ["warming"]}, "data.covariates"),
        ({"kind": "regional", "space": ["height"]}, "no column of numbers 'height'"),
        ({"kind": "regional", "tail": "lower"}, "too few exceedances"),
        ({"kind": "gev"}, "not block maxima"),
        ({"kind": "gev", "quantile": 0.5}, "takes every maximum"),
    ],
)
def test_options_that_cannot_be_followed_are_refused(options, message):
    with pytest.raises(stx.InputError, match=message):
        fit(dated(HOURS), **options)


@pytest.mark.parametrize("name", ["exact gpd", "ranks"])
def test_margins_stored_by_the_first_version_are_the_same_transform(name):
    record = dated(HOURS)
    margins = fit(record, **CASES[name][1])
    keys = "kind threshold observed exceedances distinct censoring scale shape resolution origin"
    stations = {s: {key: getattr(m, key) for key in keys.split()} for s, m in margins.items()}
    rule = {"kind": margins.rule.kind, "quantile": 0.97, "resolution": 0, "thresholds": {}}
    old = Margins.from_dict({"rule": rule, "stations": stations})
    assert old.digest == margins.digest
    np.testing.assert_equal(tails(record, old), tails(record, margins))
