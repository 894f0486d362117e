"""The command's workers are forked from one process that has imported the libraries."""

import subprocess
import sys
import textwrap

import psutil
import pytest

from service_tools import STX, UNTIL, assert_same_results, small_job, until, write_job

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="other systems start afresh")


def test_workers_outlive_neither_their_template_nor_their_use(store, reference, probe, tmp_path):
    out, job = tmp_path / "out", write_job(tmp_path / "job.toml", small_job(store))
    (tmp_path / "zarr.py").write_text("raise SystemExit('a script in the current folder ran')")
    probe.hold("jackknife-", 2)
    command = [sys.executable, "-P", *STX[1:], "run", job, "--out", out, "--workers", "2", *UNTIL]
    process = subprocess.Popen(command, stderr=subprocess.PIPE, cwd=tmp_path)
    driver = psutil.Process(probe.held_process(out))
    (template,) = (child for child in driver.children() if child.children())
    workers = template.children()
    assert len(workers) == 2
    assert {worker.environ()["NUMBA_NUM_THREADS"] for worker in workers} == {"1"}
    template.kill()
    until(lambda: not any(w.is_running() and w.status() != "zombie" for w in workers))
    probe.release()
    assert b"Traceback" not in process.communicate(timeout=300)[1]
    assert process.returncode == 0
    assert_same_results(out, reference)


@pytest.mark.parametrize(("folder", "method"), [("t", "forkserver"), ("t" * 120, "spawn")])
def test_a_command_that_ends_early_leaves_no_template(folder, method, tmp_path, monkeypatch):
    (tmp_path / folder).mkdir()
    (tmp_path / "slow.py").write_text("import time; time.sleep(600)")
    monkeypatch.setenv("TMPDIR", str(tmp_path / folder))
    script = """
        from stx_dask.cluster.template import allow_template, start_workers_by
        print(start_workers_by())
        allow_template("slow")
        print(start_workers_by())
    """
    command = [sys.executable, "-c", textwrap.dedent(script)]
    done = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path, timeout=300)
    # Later versions of Python move a socket whose name would be too long.
    assert done.stdout.split() in (["spawn", method], ["spawn", "forkserver"])
