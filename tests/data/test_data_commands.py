import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest

from stx_dask.cli import main
from stx_dask.core.errors import InputError
from stx_dask.data.options import ReadOptions
from stx_dask.data.store import open_store
from stx_dask.workflow.job.starter import init


@pytest.fixture
def stx(capsys):
    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return stop.value.code, "".join(capsys.readouterr())

    return run


def test_ingest_takes_the_options_as_flags(stx, write, tmp_path):
    data, out = write("time,A\n01/02/2024,-999\n02/02/2024,1\n"), tmp_path / "out.zarr"
    status, output = stx("ingest", data, "--out", out)
    assert status == 2
    assert "--day-first" in output
    status, output = stx("ingest", data, "--out", out, "--day-first", "--missing-codes", "-999")
    assert status == 0
    assert "-999 was read as missing" in output
    assert open_store(out)["time"][1] == np.datetime64("2024-02-02")
    assert stx("ingest", data, "--out", out, "--min-coverage", "0")[0] == 2


def test_every_option_is_a_flag(stx):
    output = stx("init", "--help")[1]
    assert all(f"--{name.replace('_', '-')}" in output for name in ReadOptions.model_fields)


@pytest.mark.parametrize(
    ("module", "heavy"), [("cli", {"numpy", "pydantic"}), ("data.quality", {"pandas", "xarray"})]
)
def test_the_command_and_the_workers_checks_start_without_heavy_imports(module, heavy):
    script = f"import sys, stx_dask.{module}; print({heavy} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "set()"


def test_inspect_without_coordinates(stx, storms, write):
    storms["value"][24, 3] = 400
    status, output = stx("inspect", write(storms["value"].to_pandas().to_csv()), "--quantile", 0.5)
    assert status == 0
    for part in ("8 stations, 26,280 steps of 1 hour", "G3 has 400", "Threshold of zero"):
        assert part in output


def test_init_keeps_the_options_and_never_overwrites(stx, storms, write, tmp_path):
    data = write(storms["value"][:3000].to_pandas().to_csv())
    stations = write(storms[["x_km", "y_km"]].to_dataframe().to_csv(), "stations.csv")
    with pytest.raises(InputError, match=r"No coordinates.*--stations"):
        init(data, out=tmp_path / "job.toml")
    job = write("mine", "job.toml")
    arguments = "init", data, "--stations", stations, "--out", job, "--time-zone", "+01:00"
    assert stx(*arguments)[0] == 2
    assert job.read_text() == "mine"
    assert stx(*arguments, "--force")[0] == 0
    written = tomllib.loads(job.read_text(encoding="utf-8"))["data"]
    assert written == {"path": "rain.csv", "stations": "stations.csv", "time_zone": "+01:00"}


def test_a_box_and_a_stride_are_flags(stx):
    grid = Path(__file__).parent / "cases" / "grid-refused" / "grid.nc"
    assert "2 grid cells" in stx("inspect", grid, "--box", -1, 50, 7.1, 52)[1]
    assert "1 grid cell," in stx("inspect", grid, "--stride", 2)[1]
    assert stx("inspect", grid, "--box", 7, 52, 8, 50)[0] == 2
