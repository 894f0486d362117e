import json
import os
import signal
import socket
import subprocess
import sys
import urllib.error
import urllib.request

import dask
import psutil
import pytest
from distributed import Client, Security

import stx_dask
from service_tools import assert_same_results, small_job
from stx_dask.cluster import resources
from stx_dask.core.parallel import ClusterLost, resolve, run_tasks, start_task


@pytest.fixture(scope="module")
def client():
    with stx_dask.start_cluster(workers=1) as client:
        yield client


def test_the_block_makes_its_client_the_default(client):
    assert resolve(None) is client


def test_a_local_cluster_is_on_loopback_with_tls_and_no_pages(client):
    processes = [psutil.Process(), *psutil.Process().children(recursive=True)]
    listeners = [c.laddr for p in processes for c in p.net_connections() if c.status == "LISTEN"]
    assert {listener.ip for listener in listeners} == {"127.0.0.1"}
    with pytest.raises((OSError, RuntimeError)):
        Client(client.scheduler.address, security=Security.temporary(), timeout=1)
    port = client.scheduler_info()["services"]["dashboard"]
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with pytest.raises(urllib.error.HTTPError, match="404"):
        direct.open(f"http://127.0.0.1:{port}/info/main/logs.html")


def test_an_existing_cluster_is_used_and_left_running(client, store, reference, tmp_path):
    (tmp_path / "cert.pem").write_text(client.security.tls_client_cert)
    (tmp_path / "key.pem").write_text(client.security.tls_client_key)
    (tmp_path / "scheduler.json").write_text(json.dumps({"address": client.scheduler.address}))
    files = {
        **{"scheduler_file": "scheduler.json", "tls_key": "key.pem"},
        **{"tls_ca_file": "cert.pem", "tls_cert": "cert.pem"},
    }
    cluster = {"kind": "existing"} | {key: tmp_path / name for key, name in files.items()}
    stx_dask.run(small_job(store, cluster=cluster), tmp_path / "out", until="uncertainty")
    assert_same_results(tmp_path / "out", reference)
    assert client.submit(abs, -1).result() == 1


def test_a_cluster_that_cannot_be_joined_is_bad_input(client, tmp_path, monkeypatch):
    monkeypatch.setattr("stx_dask.cluster.existing._SECONDS_TO_CONNECT", 1)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        for keys, words in [
            ({"address": f"tcp://127.0.0.1:{closed.getsockname()[1]}"}, "Cannot join"),
            ({"address": client.scheduler.address}, "tls_ca_file"),
            ({"scheduler_file": tmp_path / "none.json"}, "Cannot read the scheduler file"),
        ]:
            with (
                pytest.raises(stx_dask.InputError, match=words),
                stx_dask.start_cluster(kind="existing", **keys),
            ):
                pass


def test_an_allocation_needs_a_job(monkeypatch, tmp_path):
    monkeypatch.delenv("SLURM_JOB_CPUS_PER_NODE", raising=False)
    monkeypatch.chdir(tmp_path)
    with (
        pytest.raises(stx_dask.InputError, match="only inside a SLURM job"),
        stx_dask.start_cluster(kind="allocation"),
    ):
        pass
    assert not list(tmp_path.iterdir())


def test_a_started_task_runs_on_a_worker_and_raises_only_when_asked(client):
    where, failing = start_task(client, os.getpid), start_task(client, int, "rain")
    assert [where()] == list(client.run(os.getpid).values())
    with pytest.raises(ValueError, match="rain"):
        failing()
    assert start_task(False, os.getpid)() == os.getpid()


def test_a_lost_cluster_is_not_taken_for_failed_refits(client):
    address, security = client.scheduler.address, client.security
    with Client(address, security=security, set_as_default=False) as second:
        results = run_tasks(second, abs, {k: (-k,) for k in range(1, 50)}, keep_going=True)
        key, value = next(results)
        assert value == key
    with pytest.raises(ClusterLost):
        list(results)


def test_a_worker_that_dies_while_the_cluster_starts_is_replaced(tmp_path):
    dying = f"import os\nif not os.path.exists(p := '{tmp_path}/died'): os.mkdir(p); os._exit(9)"
    with (
        dask.config.set({"distributed.worker.preload": [dying]}),
        stx_dask.start_cluster(workers=1) as client,
    ):
        assert client.submit(abs, -1).result() == 1
    assert (tmp_path / "died").exists()


@pytest.mark.parametrize(("before", "inside"), [("dask_jobqueue", "os"), ("os", "dask_jobqueue")])
def test_ctrl_c_in_a_cluster_is_no_success(before, inside):
    program = f"""
import signal, time, stx_dask
signal.signal(signal.SIGINT, signal.default_int_handler)
import {before}
with stx_dask.start_cluster(workers=1):
    import {inside}
    signal.raise_signal(signal.SIGINT)
    time.sleep(60)
"""
    ended = subprocess.run([sys.executable, "-c", program], capture_output=True, timeout=300)
    assert ended.returncode == -signal.SIGINT  # which a shell shows as 130


@pytest.mark.parametrize(
    ("granted", "workers"),
    [
        ({"CPUS_PER_TASK": 2}, 2),  # a whole node, for a job that asked for two CPUs
        ({}, 4),
        ({"CPUS_PER_TASK": 2, "MEM_PER_NODE": 64_000}, 33),
        ({"CPUS_PER_TASK": 1, "NTASKS_PER_NODE": 64, "MEM_PER_NODE": 0, "MEM_PER_CPU": 1000}, 64),
        ({"MEM_PER_NODE": 1}, 64),  # memory is not scheduled
    ],
)
def test_workers_fit_the_cpus_and_the_memory(monkeypatch, granted, workers):
    for name, value in ({"MEM_PER_NODE": 4096} | granted).items():
        monkeypatch.setenv(f"SLURM_{name}", str(value))
    assert resources.fitting_workers(64, resources.granted_memory(64)) == workers
