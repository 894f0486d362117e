"""α and ρ, against reference values and plain quadrature."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, special, stats

import stx_dask as stx
from cases import STORM
from stx_dask.fields.offsets import Offsets


@pytest.mark.parametrize("name", ["paper", "gusty", "small"])
@pytest.mark.parametrize("in_numpy_up_to", [0, np.inf])
def test_overlap_and_correlation_match_the_reference(
    reference_values, name, in_numpy_up_to, monkeypatch
):
    monkeypatch.setattr("stx_dask.models.random_sets._NOT_WORTH_A_KERNEL", in_numpy_up_to)
    values = json.loads((reference_values / "overlap_parameters.json").read_text())[name]
    rows = pd.read_csv(reference_values / "overlap.csv").query("set == @name")
    offsets = Offsets.of(rows["east_km"], rows["north_km"], rows["lag"])
    tolerance = 1e-4 if values["radius_shape"] == 100 else 1e-6
    for disc in ("exact", "linear"):
        alpha, rho = stx.Storms(random_set=stx.MovingDiscs(disc)).pair_parameters(offsets, values)
        assert alpha == pytest.approx(rows[f"alpha_{disc}"].to_numpy(), abs=tolerance)
        assert rho == pytest.approx(rows["rho"].to_numpy(), rel=1e-12)


@pytest.mark.parametrize("shape", [0.05, 0.28, 1, 7, 30, 100])
@pytest.mark.parametrize("in_numpy_up_to", [0, np.inf])
def test_disc_overlap_matches_quadrature_at_every_shape(shape, in_numpy_up_to, monkeypatch):
    monkeypatch.setattr("stx_dask.models.random_sets._NOT_WORTH_A_KERNEL", in_numpy_up_to)
    radius = stats.gamma(shape + 2, scale=40 / shape)  # weighted by area

    def lens(r, distance):
        x = distance / (2 * r)
        return 2 / np.pi * (np.arccos(x) - x * np.sqrt(1 - x * x)) * radius.pdf(r)

    distances = radius.mean() * np.array([1e-4, 0.02, 0.5, 1.3, 1.9, 2.1, 4])
    top = radius.isf(1e-14)
    expected = [
        integrate.quad(lens, min(d / 2, top), top, (d,), epsabs=1e-10)[0] for d in distances
    ]
    values = STORM | {"radius_mean": 40.0, "radius_shape": shape}
    found = stx.MovingDiscs().overlap(Offsets.of(distances, 0, 0), values)
    assert found == pytest.approx(expected, abs=1e-6)


def test_interval_overlap_is_the_expected_remaining_life():
    mean, lags = 40 / 3, np.array([0, 1, 5, 20, 24, 32])
    life = stats.beta(10, 240 / mean - 10, scale=24)
    expected = [life.expect(lambda d, h=h: d - h, lb=min(h, 24)) / mean for h in lags]
    found = stx.BetaInterval().overlap(Offsets.of(0, 0, lags), {"duration_mean": mean})
    assert found == pytest.approx(expected, abs=1e-9)


def test_spatial_correlations_have_their_textbook_forms():
    r, lag = np.array([0.0, 0.3, 2.0]), np.zeros(3)
    values = STORM | {"range_space": 1.0, "shape_space": 1.5}
    assert stx.Matern().formula(r, lag, values) == pytest.approx((1 + r) * np.exp(-r))
    assert stx.Cauchy().formula(r, lag, values) == pytest.approx((1 + r * r) ** -1.5)
    assert stx.Exponential().formula(r, lag + 3, values) == pytest.approx(np.exp(-r - 1.5))


def test_brown_resnick_has_the_moving_power_semivariogram():
    values = {"range_space": 20, "shape_space": 1.2, "range_time": 3, "shape_time": 0.7}
    values |= {"velocity_east": 10, "velocity_north": -5}
    gamma = (np.hypot(30 - 2 * 10, 4 + 2 * 5) / 20) ** 1.2 + (2 / 3) ** 0.7
    found = stx.BrownResnick().extremal_coefficient(values, [30, -30], [4, -4], [2, -2])
    assert found == pytest.approx([2 * special.ndtr(np.sqrt(gamma / 2))] * 2)


def test_a_drifting_correlation_peaks_downwind():
    offsets = Offsets.of([15.0, -15.0], [5.0, -5.0], 1)
    tied = stx.Storms(drift="tied").rho(offsets, STORM)
    free = stx.Storms(drift="free").rho(offsets, STORM | {"drift_east": 15, "drift_north": 5})
    at_rest = stx.Storms().rho(Offsets.of([0.0, 30.0], [0.0, 10.0], 1), STORM)
    assert tied == pytest.approx(at_rest)
    assert free == pytest.approx(at_rest)
