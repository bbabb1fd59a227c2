"""Against a real scheduler and two worker processes, on loopback."""

import json
import subprocess
import sys
import time
from contextlib import contextmanager

import pytest
import xarray as xr

import markov
from markov.progress import listener
from tests.helpers import refusal


@pytest.fixture
def cluster(tmp_path):
    from distributed import Client

    def start(role, *options):
        common = ["--host", "127.0.0.1", "--no-dashboard", "--scheduler-file", tmp_path / "scheduler.json"]
        arguments = [
            sys.executable,
            "-m",
            "dask",
            role,
            *common,
            "--dashboard-address",
            "127.0.0.1:0",
            *options,
        ]
        return subprocess.Popen(arguments, stderr=subprocess.DEVNULL)

    processes = [start("scheduler", "--port", "0")]
    processes += [start("worker", "--nthreads", "1", "--no-nanny") for _ in range(2)]
    try:
        for _ in range(600):
            time.sleep(0.1)
            if (tmp_path / "scheduler.json").exists() and (tmp_path / "scheduler.json").stat().st_size:
                break
        address = json.loads((tmp_path / "scheduler.json").read_text())["address"]
        with Client(address, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=60)
        yield address, processes[1:]
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_results_are_those_of_a_local_run_though_a_worker_is_lost(cluster, make):
    address, workers = cluster

    @contextmanager
    def stop_one(description):
        yield lambda share: workers[0].kill()  # once the first chunk is in

    token = listener.set(stop_one)
    try:
        remote = markov.psa("canada-2010", draws=600, seed=4, scheduler=address)
    finally:
        listener.reset(token)
    assert [each.poll() is None for each in workers] == [False, True]
    xr.testing.assert_identical(remote, markov.psa("canada-2010", draws=600, seed=4))

    study = markov.load("risk-stratified-2023", strategies=["COL 45-75, 10", "COL at 60"])
    xr.testing.assert_identical(
        *(markov.stratify(study, draws=20, scheduler=each) for each in (address, None))
    )

    impossible = make(
        Transitions="from | to | probability \n Alive | Dead | 4.5*p_death \n Alive | Alive | rest"
    )
    assert "Transitions.csv!C2: The probability is 1." in refusal(markov.psa, impossible, scheduler=address)

    for analysis, study, options in (
        (markov.evsi, "hiv", {"binomial": ["p_AB"], "sizes": [500], "draws": 600}),
        (markov.project, "budget-impact", {"draws": 300}),
    ):
        xr.testing.assert_identical(analysis(study, scheduler=address, **options), analysis(study, **options))
