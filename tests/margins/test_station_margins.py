import numpy as np
import pytest
from scipy import stats

import stx_dask as stx
from stx_dask.data.record import record_of
from stx_dask.margins.refits import Refitter


def margin_of(values, *arguments, **options):
    record = record_of([np.asarray(values, float)[:, None]], np.zeros(1), np.zeros(1))
    return stx.fit_margins(record, *arguments, **options, client=False)["S1"]


def rain(size, step, shape=0.3, seed=0):
    rng = np.random.default_rng(seed)
    amounts = stats.genpareto(shape, scale=1.1).rvs(size, random_state=rng) * (
        rng.random(size) < 0.1
    )
    return np.round(amounts / step) * step if step else amounts


@pytest.mark.parametrize("shape", [-0.3, 0.0, 0.3, 0.9])
def test_the_gpd_is_at_the_maximum_of_scipys_likelihood(shape):
    values = rain(20_000, 0, shape)
    m = margin_of(values)
    excess = values[values > m.threshold] - m.threshold

    def loglik(scale, xi):
        return stats.genpareto.logpdf(excess, xi, scale=scale).sum()

    for h in ([1e-6, 0], [0, 1e-6]):
        up, down = (loglik(*np.add((m.scale, m.shape), sign * np.array(h))) for sign in (1, -1))
        assert abs(up - down) / 2e-6 < 1e-4
    xi, _, scale = stats.genpareto.fit(excess, floc=0)
    assert loglik(m.scale, m.shape) >= loglik(scale, xi) - 1e-9


def test_refits_side_by_side_reach_each_stations_own_maximum():
    rng, shapes = np.random.default_rng(3), np.linspace(-0.4, 0.7, 40)
    seasons = [stats.genpareto.rvs(shapes, size=(400, 40), random_state=rng) for _ in range(4)]
    seasons[0][:, 7] += 100  # the only season in which this station has exceedances
    record = record_of(seasons, np.arange(40.0), np.zeros(40))
    margins = stx.fit_margins(record, quantile=0.8, resolution=0, client=False)
    refit = Refitter(record, margins, record.seasons, False).without(0)
    assert refit["S8"] == margins["S8"]
    for name, series in zip(record.stations, np.concatenate(seasons[1:]).T, strict=True):
        if name != "S8":
            margin = refit[name]
            excess = series[series > margin.threshold] - margin.threshold
            shape, _, scale = stats.genpareto.fit(excess, floc=0)
            ours = stats.genpareto.logpdf(excess, margin.shape, 0, margin.scale).sum()
            assert 0 <= ours - stats.genpareto.logpdf(excess, shape, 0, scale).sum() + 1e-9 < 1e-3


def test_ties_zeros_and_gaps_follow_the_definitions():
    values = np.r_[rain(5000, 0.1), [np.nan] * 700]
    m, seen = margin_of(values, resolution=0), values[:5000]
    assert np.mean(seen <= m.threshold) >= 0.97 > np.mean(seen < m.threshold)
    assert (m.observed, m.exceedances) == (5000, np.sum(seen > m.threshold))
    assert m.rate < 0.03
    assert m.censoring == pytest.approx(-1 / np.log(1 - m.rate))
    where, z = m.tail(values)
    tail = stats.genpareto.sf(values[where] - m.threshold, m.shape, scale=m.scale)
    assert z == pytest.approx(-1 / np.log(1 - m.rate * tail))


@pytest.mark.parametrize("step", [0.1, 0.254])
def test_the_gauges_step_is_found_and_removes_the_bias(step):
    values = rain(2_000_000, step)
    corrected, ignored = margin_of(values), margin_of(values, resolution=0)
    assert corrected.resolution == pytest.approx(step)
    assert corrected.shape == pytest.approx(0.3, abs=0.015)
    assert ignored.shape < corrected.shape - 0.03


def test_unrounded_data_get_no_correction():
    assert margin_of(rain(20_000, 0)).resolution == 0


def test_ranks_average_ties_and_skip_gaps():
    values = np.array([3, 1, np.nan, 3, 7, 2.0])
    expected = -1 / np.log(stats.rankdata(values, nan_policy="omit") / 6)
    m = margin_of(values, "ranks", 0)
    np.testing.assert_allclose(m.frechet(values), expected)
    assert (m.exceedances, m.censoring) == (5, 0)


def test_a_threshold_by_station_replaces_the_quantile():
    values = rain(20_000, 0.1)
    m = margin_of(values, thresholds={"S1": 2.05})
    assert (m.threshold, m.exceedances) == (2.05, np.sum(values > 2.05))
    assert m.origin == pytest.approx(2.05)  # true amounts above this are rounded to 2.1 or more


@pytest.mark.parametrize(
    ("values", "options", "message"),
    [
        (rain(300, 0.1), {}, "S1: too few exceedances.*Lower the quantile"),
        ([np.nan] * 50, {}, "no values in the season"),
        (rain(3000, 0.1), {"quantile": 97}, "Write 97% as 0.97"),
        (rain(3000, 0.1), {"kind": "rank"}, "Did you mean 'ranks'"),
        (rain(3000, 0.1), {"thresholds": {"s1": 1}}, "Did you mean 'S1'"),
        (rain(3000, 0.1), {"resolution": 1}, "coarser than its data"),
        ([-1, 2, 3, 4], {"kind": "frechet"}, "unit Fréchet values are positive"),
    ],
)
def test_bad_input_names_its_cause(values, options, message):
    with pytest.raises(stx.InputError, match=message):
        margin_of(values, **options)
