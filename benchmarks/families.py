"""Every family but the paper's: single evaluations and whole runs, against the baseline."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import stx_dask as stx
from benchmarks import measuring
from benchmarks.baseline import UNIT, baseline_of, evaluation_seconds, run_in_baselines
from benchmarks.measuring import Figure, median_seconds
from benchmarks.records import SHARED, real_job, real_table

_INVERTED = {"model": {"inverted": True}}
_TWO_SCALE = {"margins": {"kind": "regional"}, "model": {"family": "two-scale"}}
# How many times faster than the baseline each must be.
_LAWS = (
    ("inverted storms", stx.Storms(inverted=True), 25),
    ("brown-resnick", stx.BrownResnick(), 25),
    ("inverted brown-resnick", stx.BrownResnick(inverted=True), 25),
    ("extremal-t", stx.ExtremalT(), 12),
    ("inverted extremal-t", stx.ExtremalT(inverted=True), 12),
    ("gaussian", stx.Gaussian(), None),
    ("two-scale", stx.TwoScale(), None),
)


def laws(scratch: Path) -> Iterator[Figure]:
    table = real_table(scratch, "dwd_nrw_long")
    for name, model, least in _LAWS:
        values = stx.fit(table, model, starts=1).values
        gain = baseline_of(table, 3) / evaluation_seconds(table, model, values, 2, 41)
        yield Figure(f"dwd_nrw_long, with the Hessian: {name}", gain, "× faster", at_least=least)


def _run(job: Path, out: Path, until: str = "uncertainty") -> measuring.Usage:
    return measuring.stx("run", job, "--out", out, "--workers", 2, "--until", until)


def long_runs(scratch: Path) -> Iterator[Figure]:
    table = real_table(scratch, "dwd_nrw_long")
    for name, settings, most in (
        ("inverted storms", _INVERTED, 40),
        ("two-scale", _TWO_SCALE, 150),
    ):
        job = real_job(scratch, "dwd_nrw_long", **settings)
        usage, ratio = run_in_baselines(job, scratch / name, table)
        label = f"dwd_nrw_long, until uncertainty: {name}"
        yield Figure(label, usage.seconds, "s")
        yield Figure(label, ratio, UNIT, at_most=most)
    _run(job, scratch / "warm", "report")
    seconds = _run(job, scratch / "two-scale", "report").seconds
    label = "dwd_nrw_long, diagnostics and report: two-scale"
    yield Figure(label, seconds, "s")
    yield Figure(label, seconds / baseline_of(table, 5), UNIT, at_most=250)


def dense_runs(scratch: Path) -> Iterator[Figure]:
    baseline = baseline_of(real_table(scratch, "dwd_nrw_dense"), 1)
    regional = {"margins": {"kind": "regional"}}
    for name, settings, most in (
        ("regional margins", regional, 6),
        ("inverted storms", _INVERTED, 8),
        ("two-scale", _TWO_SCALE, 40),
    ):
        job = real_job(scratch, "dwd_nrw_dense", **settings, likelihood={"evaluation": "sharded"})
        usage, label = _run(job, scratch / name), f"dwd_nrw_dense, until uncertainty: {name}"
        yield Figure(label, usage.seconds, "s")
        yield Figure(label, usage.seconds / baseline, UNIT, at_most=most)
        yield Figure(label, usage.peak_gb, "GB", at_most=4)


def swiss(scratch: Path) -> Iterator[Figure]:
    folder = SHARED / "data" / "swiss_rainfall"
    data = stx.ingest(folder / "raw.csv", scratch / "swiss.zarr", stations=folder / "stations.csv")
    record = stx.select(data)
    margins = stx.fit_margins(record, "ranks", 0, client=False)

    def build_and_fit(model: stx.Storms) -> None:
        if not stx.fit(stx.pair_table(record, margins, [0], client=False), model).converged:
            raise RuntimeError(f"{model.family} did not converge")

    for model in (stx.Schlather(), stx.BrownResnick(), stx.Smith(), stx.ExtremalT()):
        seconds = median_seconds(partial(build_and_fit, model), 3)
        yield Figure(f"swiss_rainfall: {model.family}, one core", seconds, "s", at_most=2)
