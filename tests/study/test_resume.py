"""Kills, second launches and several hosts, with real processes."""

import os
import signal
import socket
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from jaxalign import InputError, load_weights, run_study
from jaxalign.results.tables import read_table
from jaxalign.runtime.threads import as_they_come, keep_each
from jaxalign.storage.store import Store
from tests.reference import error
from tests.toys import Power, cohort, flat, saved

DATA = cohort(subjects=3)
SETTINGS = {"model": "eegnet", "epochs": 200, "align": "none", "seeds": 2}


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    folder = tmp_path_factory.mktemp("unbroken")
    data = saved(DATA, folder / "data.npz")
    run_study(data, out=folder / "run", progress=False, **SETTINGS)
    return data, folder / "run"


@pytest.fixture
def launch(unbroken):
    """Starts the command. Whatever still runs at the end of the test is killed."""
    started = []

    def start(out, *flags, devices=1):
        given = {flag.partition("=")[0] for flag in flags}
        options = [f"--{name}={value}" for name, value in SETTINGS.items() if f"--{name}" not in given]
        command = [sys.executable, "-m", "jaxalign", "run", unbroken[0], f"--out={out}", *options, *flags]
        environment = os.environ | {"JAX_NUM_CPU_DEVICES": str(devices)}
        started.append(subprocess.Popen(command, env=environment, text=True, stdout=-1, stderr=-2))
        return started[-1]

    yield start
    for process in started:
        process.kill()
        process.communicate()


def until_a_checkpoint(folder, process, count=1):
    while len(list(folder.glob("checkpoints/*.npz"))) < count:
        assert process.poll() is None, process.stdout.read()
        time.sleep(0.01)


def ends_with(process, status):
    output = process.communicate(timeout=240)[0]
    assert process.returncode == status, output
    return output


def assert_same_run(folder, wanted, tolerance=0.0):
    scores = read_table(folder / "scores.csv")
    assert scores.equals(read_table(wanted / "scores.csv"))
    assert not (folder / "checkpoints").exists()
    assert {f"weights/{path.name}" for path in folder.glob("weights/*")} == set(scores["weights"])
    for name in scores["weights"]:
        found, expected = (load_weights(run / name) for run in (folder, wanted))
        assert error(flat(found.variables), flat(expected.variables)) <= tolerance
        assert error(found.curve[:, 0], expected.curve[:, 0]) <= tolerance


@pytest.mark.slow
def test_a_run_resumes_after_an_interrupt_and_after_a_kill(unbroken, launch, tmp_path):
    first = launch(tmp_path, "--checkpoint-seconds=0")
    until_a_checkpoint(tmp_path, first)
    first.send_signal(signal.SIGSTOP)
    with pytest.raises(InputError, match="another study is using"):
        run_study(unbroken[0], out=tmp_path, **SETTINGS)
    first.send_signal(signal.SIGCONT)
    first.send_signal(signal.SIGINT)
    assert "the same command goes on" in ends_with(first, 130)

    second = launch(tmp_path, "--checkpoint-seconds=0")
    while not list(tmp_path.glob("weights/*")):  # most likely in the middle of a save
        assert second.poll() is None
        time.sleep(0.002)
    second.kill()
    second.wait()
    assert not (tmp_path / "scores.csv").exists()
    run_study(unbroken[0], out=tmp_path, progress=False, **SETTINGS)
    assert_same_run(tmp_path, unbroken[1])


def pair(launch, out, *flags):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    return [launch(out, f"--coordinator={address}", "--processes=2", f"--process-id={n}", *flags) for n in range(2)]


@pytest.mark.slow
def test_two_processes_give_the_results_of_one(unbroken, launch, tmp_path):
    outputs = [ends_with(process, 0) for process in pair(launch, tmp_path)]
    assert "3 trained" in outputs[0]
    assert "accuracy" not in outputs[1]
    assert_same_run(tmp_path, unbroken[1])


@pytest.mark.slow
def test_a_run_that_lost_a_process_resumes_on_other_devices(unbroken, launch, tmp_path):
    first, second = pair(launch, tmp_path, "--checkpoint-seconds=0", "--parallel=1")
    while not (list(tmp_path.glob("checkpoints/*.done")) and list(tmp_path.glob("checkpoints/*.npz"))):
        assert second.poll() is None, second.stdout.read()
        time.sleep(0.01)
    for process in (second, first):  # as SLURM ends a job whose task died
        process.kill()
        process.wait()
    ends_with(launch(tmp_path, "--placement=sharded", devices=3), 0)
    assert_same_run(tmp_path, unbroken[1], tolerance=1e-2)


@pytest.mark.slow
def test_processes_that_are_cancelled_save_checkpoints_and_end(unbroken, launch, tmp_path):
    processes = pair(launch, tmp_path, "--checkpoint-seconds=5", "--parallel=1", "--epochs=1000000", "--validation=0")
    until_a_checkpoint(tmp_path, processes[0], count=2)
    for checkpoint in list(tmp_path.glob("checkpoints/*.npz")):  # the next ones are not due for seconds
        checkpoint.unlink()
    for process in processes:
        process.terminate()
    for process in processes:
        assert "the same command goes on" in ends_with(process, 143)
    assert len(list(tmp_path.glob("checkpoints/*.npz"))) == 2


class Interrupted(Exception):
    pass


@pytest.mark.parametrize("damaged", [False, True])
def test_a_checkpoint_is_used_unless_it_is_damaged(tmp_path, monkeypatch, recwarn, damaged):
    settings = {"model": Power(), "epochs": 9, "align": "none", "progress": False, "parallel": 1}
    wanted, epochs = run_study(DATA, **settings), []

    def reached(self, key, epoch):
        epochs.append(epoch)
        if len(epochs) == 4:
            raise Interrupted

    monkeypatch.setattr(Store, "reached", reached)
    with pytest.raises(Interrupted):
        run_study(DATA, out=tmp_path, checkpoint_seconds=0, **settings)
    (checkpoint,) = tmp_path.glob("checkpoints/*")
    checkpoint.write_bytes(checkpoint.read_bytes()[: 500 if damaged else None])
    assert run_study(DATA, out=tmp_path, checkpoint_seconds=0, **settings).equals(wanted)
    assert epochs[4] == (1 if damaged else 5)
    assert any("damaged" in str(warning.message) for warning in recwarn) == damaged


def test_a_folder_belongs_to_one_study(tmp_path):
    settings = {"model": "csp-lda", "out": tmp_path, "progress": False}
    run_study(DATA, **settings)
    before = (tmp_path / "scores.csv").read_bytes()
    with pytest.raises(InputError, match="align_by was session and is now 12"):
        run_study(DATA, align_by=12, **settings)
    with pytest.raises(InputError, match="other trials"):
        run_study(cohort(subjects=3, X=np.roll(DATA.X, 1, 0)), **settings)
    with pytest.raises(InputError, match="not from a study"):
        run_study(DATA, **settings | {"out": tmp_path / "weights"})
    (tmp_path / "config.json").write_text('{"format": 99}')
    with pytest.raises(InputError, match="upgrade"):
        run_study(DATA, **settings)
    assert (tmp_path / "scores.csv").read_bytes() == before


def test_an_interrupt_while_a_result_is_written_loses_no_other():
    kept = []
    has_all = threading.Event()

    def work(_):
        yield from range(5)
        has_all.set()

    def keep(result):
        if result == 0:
            time.sleep(0.05)
            has_all.wait()
            os.kill(os.getpid(), signal.SIGINT)
        kept.append(result)

    with pytest.raises(KeyboardInterrupt):  # noqa: PT012
        keep_each(as_they_come(work, [0], 1), keep)
        time.sleep(5)
    assert kept == list(range(5))


def test_an_interrupt_between_two_results_loses_no_later_one(monkeypatch):
    kept = []
    submit = ThreadPoolExecutor.submit

    def interrupted(pool, function, *arguments):
        future = submit(pool, function, *arguments)
        if arguments == ("a",):
            raise KeyboardInterrupt
        return future

    monkeypatch.setattr(ThreadPoolExecutor, "submit", interrupted)
    with pytest.raises(KeyboardInterrupt):
        keep_each(as_they_come(lambda _: "abc", [0], 1), kept.append)
    assert kept == ["a", "b", "c"]
