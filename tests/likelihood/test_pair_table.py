"""The reduced table against a plain sum over pairs, and its derivatives against differences."""

from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import stx_dask as stx
from cases import MODELS, STORM, X, Y, simulated_table
from plain import loglik_by_step
from stx_dask.data import store
from stx_dask.data.record import record_of
from stx_dask.likelihood import pieces
from stx_dask.likelihood import shard as shards
from stx_dask.likelihood.exceedances import join, read_exceedances
from stx_dask.likelihood.shard import Evaluation, Request


def messy_record(seed, lengths, stations=4, missing=0.2, step=0.5):
    """Dependent, rounded, gappy series on unequal scales."""
    rng = np.random.default_rng(seed)
    total = sum(lengths)
    values = rng.exponential(size=(total, 1)) + rng.exponential(size=(total, stations))
    values *= 1 + np.arange(stations)
    values = np.round(values / step) * step if step else values
    values[rng.random(values.shape) < missing] = np.nan
    return record_of(np.split(values, np.cumsum(lengths)[:-1]), X[:stations], Y[:stations])


@given(
    seed=st.integers(0, 2**32),
    lengths=st.lists(st.integers(1, 200), max_size=4).map(lambda rest: [*rest, 200]),
    lags=st.sets(st.sampled_from([0, 1, 2, 7, 63, 64, 65, 128, 199]), min_size=1, max_size=4),
    missing=st.sampled_from([0, 0.1, 0.5]),
    step=st.sampled_from([0, 0.5]),
    quantile=st.sampled_from([0, 0.5, 0.85]),
    max_distance=st.sampled_from([30, 1000]),
    blocks=st.sampled_from(["seasons", 17, 64]),
    name=st.sampled_from(["storms", "brown-resnick", "extremal-t", "inverted storms"]),
)
def test_the_table_equals_a_plain_sum_under_any_weights(
    seed, lengths, lags, missing, step, quantile, max_distance, blocks, name
):
    model, values = MODELS[name]
    values = model.complete(values)
    record = messy_record(seed, lengths, missing=missing, step=step)
    margins = stx.fit_margins(record, "ranks", quantile, thresholds={"S2": 5.0}, client=False)
    options = {"max_distance": max_distance, "blocks": blocks, "client": False}
    table = stx.pair_table(record, margins, lags, **options)
    by_step, pairs = loglik_by_step(table, model, values, max_distance)
    assert table.pairs == pairs
    assert table.loglik(model, values) == pytest.approx(by_step.sum(), rel=1e-10)
    by_block = np.add.reduceat(by_step, table.layout.blocks.edges[:-1])
    rng, count = np.random.default_rng(seed), len(by_block)
    for weights in (rng.integers(0, 3, count), np.arange(count) != 0, np.arange(count) == 0):
        found = table.engine.evaluate(model, [Request(values, weights=1.0 * weights)])[0].value
        assert found == pytest.approx(by_block @ weights, rel=1e-10, abs=1e-9)
    alone = table.engine.evaluate(model, [Request(values, weights=k) for k in range(count)])
    assert [block.value for block in alone] == pytest.approx(by_block, rel=1e-10, abs=1e-9)


@pytest.mark.parametrize("name", MODELS)
def test_every_model_equals_a_plain_sum_with_gpd_margins(name):
    model, values = MODELS[name]
    record = messy_record(1, [400, 300], step=0.1)
    table = stx.pair_table(record, stx.fit_margins(record, "gpd", 0.8, client=False), client=False)
    by_step, _ = loglik_by_step(table, model, model.complete(values))
    assert table.loglik(model, values) == pytest.approx(by_step.sum(), rel=1e-10)


@given(count=st.integers(1, 54), piece=st.integers(1, 60))
def test_any_cut_into_shards_and_pieces_gives_the_same_sum(count, piece):
    record = messy_record(2, [150, 90])
    margins = stx.fit_margins(record, "ranks", 0.7, client=False)
    table = stx.pair_table(record, margins, [0, 1, 2, 5], client=False)
    exceedances = join(read_exceedances(record.columns(range(4)), list(margins.values())))
    request = Request(STORM, list(STORM), 2)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(pieces, "_PIECE_CELLS", piece)
        parts = [shards.build_shard(exceedances, table.layout, k, count) for k in range(count)]
    census = shards.Census.total([part.census() for part in parts])
    np.testing.assert_array_equal(census.cell_counts, table.census.cell_counts)
    found = Evaluation.total([part.evaluate(stx.Storms(), [request])[0] for part in parts])
    for part, whole in zip(found, table.engine.evaluate(stx.Storms(), [request])[0], strict=True):
        assert part == pytest.approx(whole, rel=1e-10, abs=1e-10)


@pytest.mark.parametrize("chunks", [(50, 1), (977, 3), (10_000, 16)])
def test_any_chunking_of_the_store_gives_the_same_table(tmp_path, monkeypatch, chunks):
    values = messy_record(3, [1200]).read()
    time = np.datetime64("2000-01-01", "s") + np.arange(1200) * np.timedelta64(1, "D")
    places = {"x_km": ("station", X[:4]), "y_km": ("station", Y[:4])}
    coords = {"time": time, "station": np.array(list("abcd"), dtype=object), **places}
    dataset = xr.Dataset({"value": (("time", "station"), values)}, coords)
    monkeypatch.setattr(store, "CHUNK_STEPS", chunks[0])
    monkeypatch.setattr(store, "CHUNK_STATIONS", chunks[1])
    store.write_store(dataset, tmp_path / "rain.zarr")
    assert xr.open_zarr(tmp_path / "rain.zarr")["value"].data.chunksize[0] == min(chunks[0], 1200)
    record = stx.select(tmp_path / "rain.zarr", ("11-15", "03-10"))
    month_day = 100 * dataset.time.dt.month + dataset.time.dt.day
    np.testing.assert_array_equal(record.read(), values[(month_day >= 1115) | (month_day <= 310)])
    table = stx.pair_table(
        record, stx.fit_margins(record, "ranks", 0.8, client=False), client=False
    )
    by_step, pairs = loglik_by_step(table, stx.Storms(), STORM)
    assert (table.pairs, len(record.seasons.labels)) == (pairs, 4)
    assert table.loglik(stx.Storms(), STORM) == pytest.approx(by_step.sum(), rel=1e-11)


@pytest.fixture(scope="module")
def untied():
    return [simulated_table(stx.Storms(), STORM, 6, 1500, compress=flag) for flag in (True, False)]


@pytest.mark.parametrize("name", [*MODELS, "linear disc"])
def test_derivatives_match_finite_differences(name):
    model, values = MODELS.get(name, (stx.Storms(random_set=stx.MovingDiscs("linear")), STORM))
    values = model.complete(values) | ({"velocity_corr": 0.3} if "velocity_corr" in values else {})
    table = simulated_table(stx.Storms(), STORM, 3, 700)
    names, weights = list(values), np.array([1.0, 0, 1])
    scale = np.abs(list(values.values()))

    def at(point):
        return table.engine.evaluate(model, [Request(point, names, 2, weights)])[0]

    centre = at(values)
    gradient, hessian = centre.gradient * scale, centre.hessian * np.outer(scale, scale)
    for k, key in enumerate(names):
        up, down = (at(values | {key: values[key] + h * scale[k]}) for h in (1e-4, -1e-4))
        assert gradient[k] == pytest.approx((up.value - down.value) / 2e-4, rel=1e-5, abs=1e-4)
        bend = (up.gradient - down.gradient) * scale / 2e-4
        assert hessian[k] == pytest.approx(bend, rel=1e-4, abs=1e-5 * np.abs(hessian).max())


@given(
    range_space=st.floats(0, np.log(5000)).map(np.exp),
    range_time=st.floats(-3, 6).map(np.exp),
    radius=st.floats(1, 8).map(np.exp),
    shape=st.floats(0.05, 2),
    left_out=st.integers(-1, 5),
    name=st.sampled_from(["storms", "inverted storms", "brown-resnick", "extremal-t", "two-scale"]),
)
def test_compression_errs_by_less_than_1e_13(
    untied, range_space, range_time, radius, shape, left_out, name
):
    model, values = MODELS[name][0], MODELS[name][0].complete(MODELS[name][1])
    drawn = {"range_space": range_space, "range_time": range_time, "shape_space": shape}
    drawn |= {"radius_mean": radius, "fine_size": radius, "takeover": 3 * shape + 0.3}
    values |= {key: value for key, value in drawn.items() if key in values}
    request = Request(values, list(values), 1, 1.0 * (np.arange(6) != left_out))
    short, full = (table.engine.evaluate(model, [request])[0] for table in untied)
    assert short.value == pytest.approx(full.value, rel=1e-13)
    assert short.gradient == pytest.approx(full.gradient, abs=1e-9 * np.abs(full.gradient).max())


def test_compression_is_in_use_and_can_be_switched_off():
    for compress in (True, False):
        table = simulated_table(stx.Storms(), STORM, 2, 1500, compress=compress)
        before = table.loglik(stx.Storms(), STORM)
        table.engine.shard.scales[False, False].node_weights[0][:] = 0
        assert (table.loglik(stx.Storms(), STORM) != before) == compress


@pytest.mark.parametrize("name", ["storms", "inverted extremal-t"])
def test_other_margins_need_no_new_table(name):
    model, values = MODELS[name]
    record = messy_record(4, [900, 700], step=0)
    margins = stx.fit_margins(record, "gpd", 0.8, client=False)
    stations = {s: replace(m, scale=1.2 * m.scale, shape=0.1) for s, m in margins.items()}
    other = replace(margins, stations=stations)
    table, rebuilt = (stx.pair_table(record, m, [0, 2], client=False) for m in (margins, other))
    request = Request(model.complete(values), list(values), 2, np.array([1.0, 2.0]))
    moved = request._replace(transform=table.levels.under(other))
    found, unmoved = table.engine.evaluate(model, [moved, request])
    for part, wanted in zip(found, rebuilt.engine.evaluate(model, [request])[0], strict=True):
        assert part == pytest.approx(wanted, rel=1e-8)
    assert abs(found.value - unmoved.value) > 1


def test_equal_displacements_share_their_model_values():
    x, y = (axis.ravel() for axis in np.meshgrid(3.0 * np.arange(5), 2.0 * np.arange(4)))
    table = simulated_table(stx.Storms(), STORM, 1, 150, [0, 1], 0.7, x=x, y=y)
    (piece,) = table.engine.shard.pieces
    assert (len(piece.places), len(piece.offsets.lag)) == (590, 31 + 63)
    by_step, _ = loglik_by_step(table, stx.Storms(), STORM)
    assert table.loglik(stx.Storms(), STORM) == pytest.approx(by_step.sum(), rel=1e-11)
    lags = table.layout.cells()[:, 2]
    np.testing.assert_array_equal(table.census.cell_counts[:, 0], 150 - lags)


@pytest.mark.parametrize(("steps", "bits"), [(18_000, 16), (30_000, 17)])
def test_blocks_are_told_apart_in_a_cell_of_very_many_terms(steps, bits):
    record = messy_record(3, [steps, steps], stations=2, missing=0, step=0)
    margins = stx.fit_margins(record, "ranks", 0.5, client=False)
    table = stx.pair_table(record, margins, [0], client=False)
    assert int(table.engine.shard.pieces[0].terms.entries.max()).bit_length() == bits
    model, values = MODELS["brown-resnick"]
    by_step, _ = loglik_by_step(table, model, model.complete(values))
    (found,) = table.engine.evaluate(model, [Request(model.complete(values), weights=1)])
    assert found.value == pytest.approx(by_step[steps:].sum(), rel=1e-10)


def test_the_size_of_a_table_is_foreseen(untied):
    for table in untied:
        assert 1 <= table.layout.estimated_bytes(table.margins) / table.census.nbytes < 2


def test_lag_helpers():
    assert stx.consecutive_lags(3) == [0, 1, 2, 3]
    assert stx.fibonacci_lags(6, zero=False) == [1, 2, 3, 5, 8, 13]
    assert stx.geometric_lags(5) == [0, 1, 2, 4, 8, 16]
    assert stx.geometric_lags(5, 1.5, zero=False) == [1, 2, 3, 5, 7]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"lags": [0, 150]}, "Lag 150 is not shorter than the season"),
        ({"lags": [-1]}, "whole steps from 0 up"),
        ({"lags": [1, 1]}, "repeats a lag"),
        ({"max_distance": 1}, "No two stations are within"),
        ({"evaluation": "sharded"}, "needs a cluster"),
        ({"blocks": "weeks"}, "is not 'seasons', 'months' or a number"),
    ],
)
def test_bad_settings_name_their_cause(options, message):
    record = messy_record(2, [150, 90])
    margins = stx.fit_margins(record, "ranks", 0.7, client=False)
    with pytest.raises(stx.InputError, match=message):
        stx.pair_table(record, margins, **options, client=False)
