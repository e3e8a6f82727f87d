import socket
import threading
import time

import numpy as np
import pytest

import jaxform as jf

distributed = pytest.importorskip("distributed")
VARY = {"phase_deg": np.linspace(-100, -2, 2000)}


@pytest.mark.slow
def test_a_cluster_that_loses_a_worker_agrees_with_one_machine(tmp_path):
    options = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": tmp_path / "dask"}
    out, killed = tmp_path / "out", []
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster:
        nanny = cluster.workers[0]
        nanny.auto_restart = False

        def kill_midway():
            deadline = time.monotonic() + 200
            while len(list(out.glob("chunks/*.npz"))) < 10 and time.monotonic() < deadline:
                time.sleep(0.01)
            nanny.process.process._process.kill()
            killed.append(len(list(out.glob("chunks/*.npz"))))

        killer = threading.Thread(target=kill_midway)
        killer.start()
        found = jf.sweep(
            "dust-phasing", VARY, scheduler=cluster.scheduler_address, out=out, chunk=20
        )
        killer.join()
    assert 10 <= killed[0] < 100
    local = jf.sweep("dust-phasing", VARY)
    np.testing.assert_array_equal(found.status, local.status)
    np.testing.assert_allclose(found.cost, local.cost, rtol=1e-12)


def test_an_unreachable_scheduler(tmp_path):
    with socket.socket() as silent:  # Bound, so that it is ours, but it never listens.
        silent.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        with pytest.raises(jf.InputError, match="No Dask scheduler answers"):
            jf.sweep("dust-phasing", VARY, scheduler=address, out=tmp_path / "out")
    assert not (tmp_path / "out").exists()
