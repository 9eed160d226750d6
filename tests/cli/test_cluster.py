"""Finding a cluster, and the limits of a job on it. `tests/study/test_resume.py` runs real processes."""

import os
import signal
import threading

import pytest

from jaxalign import InputError
from jaxalign.cli import cluster
from jaxalign.errors import Terminated
from jaxalign.runtime import distributed, resources

SLURM = {"SLURM_JOB_ID": "1", "SLURM_STEP_NODELIST": "localhost", "SLURM_NTASKS": "4", "SLURM_PROCID": "3"}
SLURM["SLURM_LOCALID"] = "1"
OPEN_MPI = {"OMPI_MCA_orte_hnp_uri": "4096.0;tcp://127.0.0.1:1", "OMPI_COMM_WORLD_SIZE": "4"}
OPEN_MPI |= {"OMPI_COMM_WORLD_RANK": "3", "OMPI_COMM_WORLD_LOCAL_RANK": "1"}


class Connecting(Exception):
    pass


@pytest.fixture
def unconnected(monkeypatch):
    """JAX detects the cluster by itself, and is stopped where it would connect."""
    from jax._src import distributed as runtime

    def client(address, number, **_):
        raise Connecting(address.partition(":")[0], number, runtime.global_state.num_processes)

    monkeypatch.setattr(runtime, "global_state", runtime.State())
    monkeypatch.setattr(runtime.xla_bridge, "backends_are_initialized", lambda: False)
    monkeypatch.setattr(runtime._jax, "get_distributed_runtime_client", client)
    monkeypatch.setattr(cluster.jax.config, "update", lambda *_: None)
    for name in (*SLURM, *OPEN_MPI, "KUBERNETES_SERVICE_HOST"):
        monkeypatch.delenv(name, raising=False)


@pytest.mark.parametrize(("environment", "host"), [(SLURM, "localhost"), (OPEN_MPI, "127.0.0.1")])
def test_a_bare_flag_joins_the_cluster_that_jax_detects(unconnected, monkeypatch, environment, host):
    for name, value in environment.items():
        monkeypatch.setenv(name, value)
    with pytest.raises(Connecting) as stopped:
        cluster.join(distributed=True)
    assert stopped.value.args == (host, 3, 4)


@pytest.mark.parametrize("named", [True, False])
def test_the_coordinator_is_bound_to_its_own_address_alone(named, monkeypatch):
    bound = []
    monkeypatch.setattr(cluster.jax.config, "update", lambda *_: None)
    monkeypatch.setattr(cluster, "_detected_coordinator", lambda *_: "detected.invalid:1")
    monkeypatch.setattr(
        cluster.jax.distributed, "initialize", lambda *_, **options: bound.append(options["coordinator_bind_address"])
    )
    cluster.join(True, "named.invalid:1" if named else None, 2, 0)
    assert bound == ["named.invalid:1" if named else "detected.invalid:1"]


def test_without_a_cluster_the_error_names_the_flags(unconnected):
    with pytest.raises(InputError, match=r"found no cluster.*--coordinator"):
        cluster.join(distributed=True)


def test_sigterm_ends_a_wait_for_the_other_processes(monkeypatch):
    released, barriers, before = threading.Event(), [], signal.getsignal(signal.SIGTERM)

    def barrier(key, timeout_ms):
        barriers.append(key)
        if len(barriers) == 1:
            os.kill(os.getpid(), signal.SIGTERM)
            released.wait()

    monkeypatch.setattr(distributed.jax, "process_count", lambda: 2)
    monkeypatch.setattr(distributed.ocp.multihost, "get_barrier_sync_fn", lambda: barrier)
    with pytest.raises(Terminated), cluster.ending_on_sigterm():
        distributed.meet()
    released.set()
    assert barriers[1:] == ["jaxalign-leaving"]
    assert signal.getsignal(signal.SIGTERM) == before


@pytest.mark.parametrize(
    ("listed", "top", "limit_file", "unlimited", "use"),
    [
        ("0::/slurm/job_7/step_0/task_1", ".", "memory.max", "max", "anon"),
        ("3:cpu:/\n4:memory:/slurm/job_7/step_0/task_1", "memory", "memory.limit_in_bytes", 2**63 - 4096, "total_rss"),
    ],
)
def test_the_memory_limit_of_a_job_holds_for_its_tasks(tmp_path, monkeypatch, listed, top, limit_file, unlimited, use):
    job = tmp_path / top / "slurm" / "job_7"
    (task := job / "step_0" / "task_1").mkdir(parents=True)
    (task / limit_file).write_text(f"{unlimited}\n")
    (job / limit_file).write_text("90000000\n")
    (job / "memory.stat").write_text(f"file 50000000\n{use} 30000000\n")
    (tmp_path / "own").write_text(f"{listed}\n")
    monkeypatch.setattr(resources, "_OWN_CGROUPS", tmp_path / "own")
    monkeypatch.setattr(resources, "_CGROUP_ROOT", tmp_path)
    assert resources.free_memory() == 60_000_000
