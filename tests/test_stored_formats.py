"""What earlier releases stored still opens. Add a folder for each new version; never edit one."""

import shutil
from pathlib import Path

import pytest

import stx_dask as stx
from stx_dask.inference import fitting, uncertainty


@pytest.fixture
def stored(tmp_path):
    return shutil.copytree(Path(__file__).parent / "stored" / "version-1", tmp_path / "copied")


def test_a_run_opens_whole_after_a_move_to_another_machine(stored):
    result = stx.load(stored / "results")
    assert result.fit.loglik == -16775.248765381482
    assert result.fit.parameters["range_space"].se == 4.390203971279561
    assert result.margins["A"].threshold == 0.8
    assert result.record.read().sum() == pytest.approx(637.3)
    table = stx.pair_table(result.record, result.margins, [0, 1, 4], client=False)
    assert table.loglik(result.fit.model, result.fit.values) == pytest.approx(result.fit.loglik)


def test_checkpoints_resume_without_a_refit(stored, monkeypatch):
    monkeypatch.setattr(fitting, "refit", None)
    monkeypatch.setattr(uncertainty, "refit", None)
    for finished in stored.glob("results/cache/jackknife-*.json"):
        finished.unlink()
    result = stx.run(stored / "job.toml", stored / "results", until="uncertainty", client=False)
    assert result.fit.parameters["range_space"].se == pytest.approx(4.390203971279561)


def test_data_that_are_gone_are_named(stored):
    shutil.rmtree(stored / "rain.zarr")
    with pytest.raises(stx.InputError, match=r"no longer at /elsewhere/rain\.zarr"):
        _ = stx.load(stored / "results").record
