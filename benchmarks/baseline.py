"""The unit of work: the paper's method done well, as a compiled loop over every pair."""

import itertools
import math
import shutil
import time
from collections.abc import Mapping
from pathlib import Path

import numba
import numpy as np

from benchmarks import measuring
from benchmarks.measuring import median_seconds
from stx_dask import TABLE_3, Model, Storms
from stx_dask.likelihood.shard import Request
from stx_dask.likelihood.table import PairTable

UNIT = "baseline evaluations"


@numba.njit(cache=True, error_model="numpy")
def _every_pair(
    z: np.ndarray, u: np.ndarray, edges: np.ndarray, cells: np.ndarray, law: np.ndarray
) -> float:
    total = 0.0
    for cell in range(len(cells)):
        i, j, lag = cells[cell]
        c, rho = law[0, cell] / 2, law[1, cell]
        for season in range(len(edges) - 1):
            subtotal = 0.0
            for t in range(edges[season], edges[season + 1] - lag):
                z1, z2 = z[i, t], z[j, t + lag]
                if math.isnan(z1) or math.isnan(z2):
                    continue
                first, second = z1 > u[i], z2 > u[j]
                z1, z2 = max(z1, u[i]), max(z2, u[j])
                root = math.sqrt(1 - 2 * (rho + 1) * z1 * z2 / (z1 + z2) ** 2)
                subtotal -= (1 / z1 + 1 / z2) * (1 - c * (1 - root))
                if first or second:
                    r = (z1 + z2) * root
                    v1 = (1 - c + c * (z2 - rho * z1) / r) / z1**2
                    v2 = (1 - c + c * (z1 - rho * z2) / r) / z2**2
                    both = v1 * v2 + c * (1 - rho * rho) / r**3
                    subtotal += math.log(both if first and second else v1 if first else v2)
            total += subtotal
    return total


def baseline_seconds(table: PairTable, values: Mapping[str, float], repeats: int) -> float:
    """The best time of one baseline evaluation. Its value must be the product's."""
    model, layout = Storms(), table.layout
    margins = list(table.margins.values())
    z = np.array([m.frechet(x) for m, x in zip(margins, table.record.read().T, strict=True)])
    u = np.array([margin.censoring for margin in margins])
    cells = layout.cells().astype(np.int64)
    law = np.array(model.pair_parameters(layout.offsets(cells), values))
    _every_pair(z, u, layout.season_edges, cells[:1], law)
    best = math.inf
    for _ in range(repeats):
        started = time.perf_counter()
        value = _every_pair(z, u, layout.season_edges, cells, law)
        best = min(best, time.perf_counter() - started)
    product = table.loglik(model, values)
    if not math.isclose(value, product, rel_tol=1e-10):
        raise RuntimeError(f"The baseline gives {value}, and the product {product}")
    return best


def baseline_of(table: PairTable, repeats: int) -> float:
    """At the paper's estimates. Its time hardly depends on them."""
    return baseline_seconds(table, TABLE_3, repeats)


def run_in_baselines(
    job: Path, out: Path, table: PairTable, repeats: int = 3
) -> tuple[measuring.Usage, float]:
    """`job` until its uncertainty, into `out`: its median usage, and that in baselines of `table`.

    The two take turns, as a shared machine's speed drifts. The first turn only warms the caches.
    """
    turns = []
    for _ in range(6):
        shutil.rmtree(out, ignore_errors=True)
        run = measuring.stx("run", job, "--out", out, "--workers", 2, "--until", "uncertainty")
        turns.append((*run, run.seconds / baseline_of(table, repeats)))
    *usage, ratio = map(float, np.median(turns[1:], axis=0))
    return measuring.Usage(*usage), ratio


def evaluation_seconds(
    table: PairTable, model: Model, values: Mapping[str, float], order: int, repeats: int
) -> float:
    """The product's median time, with `order` derivatives in every free parameter."""
    free, calls = [q.name for q in model.parameters() if not q.fixed], itertools.count()

    def evaluate() -> None:
        # A new point each time, so that nothing which depends on the parameters is reused.
        moved = {name: values[name] * (1 - 1e-9 * next(calls)) for name in free}
        table.engine.evaluate(model, [Request({**values, **moved}, free, order)])

    return median_seconds(evaluate, repeats)
