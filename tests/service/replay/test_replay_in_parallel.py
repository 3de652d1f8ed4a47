import subprocess
import sys
from contextlib import ExitStack
from dataclasses import replace

import pytest

from pumphouse.adapters.exports import read_readings
from pumphouse.models.simulation.plant import Plant
from pumphouse.service.replay.run import ReplayOptions, replay
from tests.support.loop import MONDAY, write_export
from tests.support.outside import free_port

pytestmark = pytest.mark.slow


@pytest.fixture
def cluster(tmp_path):
    """A real scheduler and two workers, each a process of its own."""
    distributed = pytest.importorskip("distributed")
    port = free_port()
    address = f"tcp://127.0.0.1:{port}"
    with ExitStack() as stack:

        def start(role, *arguments):
            command = [sys.executable, "-m", f"distributed.cli.dask_{role}", "--host", "127.0.0.1"]
            process = subprocess.Popen(
                [*command, "--no-dashboard", "--dashboard-address", "127.0.0.1:0", *arguments], cwd=tmp_path
            )
            stack.callback(process.wait)
            stack.callback(process.kill)
            return process

        start("scheduler", "--port", str(port))
        workers = [start("worker", address, "--no-nanny", "--nthreads", "1", "--name", name) for name in "ab"]
        client = stack.enter_context(distributed.Client(address, timeout=120, set_as_default=False))
        client.wait_for_workers(2, timeout=120)
        yield address, client, dict(zip("ab", workers, strict=True))


def test_processes_and_a_cluster_that_loses_a_worker_give_the_same_results(open_village, tmp_path, cluster):
    address, client, workers = cluster
    planner = open_village('[service]\ninterval = "1h"')
    export = write_export(tmp_path / "export.csv", Plant(planner.site_model, MONDAY, demand_error=0.1), 18)
    frame, options = read_readings(planner.site, [export]), ReplayOptions(work=10, seed=3, period_s=3 * 3600)
    killed = []

    def kill_a_busy_worker(done, total):
        if done and not killed:
            busy = [worker for worker, jobs in client.processing().items() if jobs] or list(client.nthreads())
            killed.append(workers[client.scheduler_info()["workers"][busy[0]]["name"]])
            killed[0].kill()

    on_cluster = replay(planner, frame, replace(options, dask=address), kill_a_busy_worker)
    assert killed[0].wait() != 0
    assert len(on_cluster.periods) == 6
    for count in (1, 2):
        assert replay(planner, frame, replace(options, workers=count)).periods == on_cluster.periods
