"""Nobody waits for a warm-up, so nobody would see it fail."""

import stx_dask as stx
from stx_dask.likelihood import program
from stx_dask.workflow.run import warm_up


def test_a_search_compiles_nothing_after_its_warm_up(reference, monkeypatch):
    monkeypatch.setattr("gc.freeze", lambda: None)
    run = stx.load(reference)
    program._compiled.cache_clear()
    warm_up.compile_search(run.fit.model)
    assert program._compiled.cache_info().currsize == 1
    table = stx.pair_table(run.record, run.margins, [0, 1, 2], client=False)
    stx.fit(table, fixed=run.settings["model"]["fixed"], starts=1)
    assert program._compiled.cache_info().currsize == 1
