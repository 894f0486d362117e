"""The paper's model: single evaluations and whole runs, against the baseline."""

import json
import statistics
import time
from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np

import stx_dask as stx
from benchmarks import measuring
from benchmarks.baseline import UNIT, baseline_seconds, evaluation_seconds, run_in_baselines
from benchmarks.measuring import Figure
from benchmarks.records import SUMMER, real_job, real_table, table_of
from stx_dask.likelihood.table import PairTable
from stx_dask.workflow.run.result import Result
from stx_dask.workflow.run.warm_up import import_libraries

_REFERENCE = Path(__file__).parents[1] / "tests" / "reference" / "dwd_nrw_long.json"


def _evaluations(
    name: str, table: PairTable, values: Mapping[str, float], baseline: float, least: float
) -> Iterator[Figure]:
    gradient, hessian = (evaluation_seconds(table, stx.Storms(), values, k, 301) for k in (1, 2))
    yield Figure(f"{name}: baseline", 1e9 * baseline / table.pairs, "ns a pair")
    yield Figure(f"{name}: value and gradient", 1e3 * gradient, "ms")
    yield Figure(f"{name}: value and gradient", baseline / gradient, "× faster", at_least=least)
    yield Figure(f"{name}: with the Hessian too", baseline / hessian, "× faster")


def long(scratch: Path) -> Iterator[Figure]:
    job = real_job(scratch, "dwd_nrw_long", margins={"resolution": 0})
    usage, ratio = run_in_baselines(job, scratch / "long", real_table(scratch, "dwd_nrw_long"))
    result = stx.load(scratch / "long")
    reference = json.loads(_REFERENCE.read_text())
    if (
        result.fit.pairs != reference["pairs"]
        or result.fit.loglik < reference["loglik_at_best"] - 1
    ):
        raise RuntimeError("dwd_nrw_long no longer gives the reference results")
    table = table_of(result, client=False)
    baseline = baseline_seconds(table, result.fit.values, 5)
    yield from _evaluations("dwd_nrw_long", table, result.fit.values, baseline, 50)
    yield Figure("dwd_nrw_long: run until uncertainty", usage.seconds, "s")
    yield Figure("dwd_nrw_long: run until uncertainty", ratio, UNIT, at_most=25)
    rest = measuring.stx("run", job, "--out", scratch / "long", "--workers", 2).seconds
    label = "dwd_nrw_long: diagnostics and report, as a second run"
    yield Figure(label, rest, "s")
    yield Figure(label, rest / baseline, UNIT, at_most=250)


def untied(scratch: Path) -> Iterator[Figure]:
    record = stx.select(stx.simulate(client=False), SUMMER)
    margins = stx.fit_margins(record, "frechet", client=False)
    table = stx.pair_table(record, margins, client=False)
    baseline = baseline_seconds(table, stx.TABLE_3, 5)
    yield from _evaluations("paper's size, no ties", table, stx.TABLE_3, baseline, 20)
    exact = stx.pair_table(record, margins, compress=False, client=False)
    yield from list(_evaluations("the same, compress = false", exact, stx.TABLE_3, baseline, 20))[
        2:3
    ]


def _sharded_seconds(result: Result, workers: int) -> float:
    """On a cluster that has started and has imported its libraries."""
    with stx.start_cluster(workers=workers) as client:
        client.run(import_libraries)
        started = time.perf_counter()
        table = table_of(result, evaluation="sharded", client=client)
        stx.jackknife(table, stx.fit(table))
        return time.perf_counter() - started


def _dense_job(scratch: Path) -> Path:
    return real_job(scratch, "dwd_nrw_dense", likelihood={"evaluation": "sharded"})


def dense(scratch: Path) -> Iterator[Figure]:
    table = real_table(scratch, "dwd_nrw_dense")
    usage, ratio = run_in_baselines(_dense_job(scratch), scratch / "dense", table, repeats=1)
    yield Figure("dwd_nrw_dense: run until uncertainty, sharded", usage.seconds, "s")
    yield Figure("dwd_nrw_dense: the same", ratio, UNIT, at_most=3)
    yield Figure("dwd_nrw_dense: peak memory, all processes", usage.peak_gb, "GB", at_most=4)


def two_workers(scratch: Path) -> Iterator[Figure]:
    options = ("run", _dense_job(scratch), "--until", "uncertainty", "--workers")
    two, one = (measuring.stx(*options, n, "--out", scratch / f"dense-{n}") for n in (2, 1))
    result = stx.load(scratch / "dense-2")
    # In turns, as a shared machine's speed drifts.
    seconds = np.zeros((6, 2))
    for turn, row in enumerate(seconds):
        for workers in (1, 2) if turn % 2 else (2, 1):
            row[workers - 1] = _sharded_seconds(result, workers)
    gain, gains = np.divide(*seconds.sum(axis=0)), np.divide(*seconds.T)
    cost = 1e6 * seconds[:, 0].mean() / result.table["terms"]
    yield Figure("dwd_nrw_dense: table, fit and jackknife on one worker", cost, "µs a term")
    name = "two workers against one: table, fit and jackknife"
    yield Figure(name, gain, f"× ({min(gains):.2f} to {max(gains):.2f})", at_least=1.7)
    yield Figure("two workers against one: the whole command", one.seconds / two.seconds, "×")


def commands(scratch: Path) -> Iterator[Figure]:
    seconds = statistics.median(measuring.stx("--help").seconds for _ in range(7))
    yield Figure("stx --help", seconds, "s", at_most=0.3)
    for state, limit in (("cold", 90), ("warm", None)):
        cache = str(scratch / "compiled")
        usage = measuring.stx("demo", "--out", scratch / f"demo-{state}", NUMBA_CACHE_DIR=cache)
        yield Figure(f"stx demo, {state} compiler cache", usage.seconds, "s", at_most=limit)
