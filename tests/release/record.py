"""Store what this checkout writes, so that later releases are tested on it.

Run it from the root of a release's checkout, and then add the name to `RELEASES` in `current.py`:

    XLA_FLAGS=--xla_backend_optimization_level=0 python -m tests.release.record NAME

Stored files are the evidence of what a release did, so a file that exists is never written again.
"""

import argparse
import contextlib
import json
import platform
import tempfile
import zipfile
from importlib.metadata import version
from pathlib import Path
from unittest import mock

import mne
import moabb.datasets
import numpy as np
from moabb.datasets.base import BaseDataset

from jaxalign.runtime.progress import Progress
from tests.release import current
from tests.release.decoders import outputs_of
from tests.release.storage import STORED


class Toy(BaseDataset):
    """Two simulated subjects of four trials each."""

    def __init__(self):
        super().__init__([1, 2], 1, {"left_hand": 1, "right_hand": 2}, "Toy", [0, 2], "imagery")

    def data_path(self, subject, path=None, force_update=False, update_path=None, verbose=None):
        return []

    def _get_single_subject_data(self, subject):
        signals = np.random.default_rng(subject).normal(0, 1e-5, (3, 2000))
        signals[2] = 0
        signals[2, [200, 600, 1000, 1400]] = [1, 2, 2, 1]
        info = mne.create_info(["C3", "C4", "STI"], 100, ["eeg", "eeg", "stim"])
        return {"0": {"0": mne.io.RawArray(signals, info, verbose="error")}}


class InterruptionError(Exception):
    """Stands for a kill."""


@contextlib.contextmanager
def interrupted():
    """After the second epoch of the second network, so that one network is finished and one has a checkpoint."""
    networks = []

    def reached(progress, key, epoch):
        if epoch == 2:
            networks.append(key)
        if len(networks) == 2:
            raise InterruptionError

    with mock.patch.object(Progress, "reached", reached), contextlib.suppress(InterruptionError):
        yield
        raise AssertionError("the run ended before its interruption")


def write_folder(path, folder):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=9) as archive:
        for file in sorted(folder.rglob("*")):
            if file.is_file() and file.name != ".lock":
                archive.write(file, file.relative_to(folder))


def write_arrays(path, arrays):
    np.savez_compressed(path, allow_pickle=False, **arrays)


def record_study(path, scratch):
    current.run_stored_study(path.stem, scratch)
    write_folder(path, scratch)


def record_interrupted_study(path, scratch):
    with interrupted():
        current.run_stored_study("built-in", scratch, placement="sequential", checkpoint_seconds=0)
    write_folder(path, scratch)


def record_decoder(path, scratch):
    decoder = current.train_stored_decoder(path.stem, path)
    write_arrays(path.with_suffix(".npz"), outputs_of(decoder))


def record_cache(path, scratch):
    with mock.patch.object(moabb.datasets, "Toy", Toy, create=True):
        trials = current.load_through_cache(scratch)
    write_folder(path, scratch)
    write_arrays(path.with_suffix(".npz"), current.described(trials))


def record_environment(path, scratch):
    """The fingerprint of the user's code follows its bytecode, and the wrappers that Flax puts around it."""
    path.write_text(json.dumps({"python": platform.python_version(), "flax": version("flax")}, indent=1) + "\n")


def main():
    parser = argparse.ArgumentParser(description="Store what this checkout writes.")
    parser.add_argument("name", help="the folder in tests/release/stored")
    folder = STORED / parser.parse_args().name
    folder.mkdir(exist_ok=True)

    recorders = {"environment.json": record_environment, "cache.zip": record_cache}
    recorders |= {f"{name}.zip": record_study for name in current.STUDIES}
    recorders["interrupted.zip"] = record_interrupted_study
    recorders |= {f"{name}.decoder": record_decoder for name in current.DECODERS}
    for file, recorder in recorders.items():
        if not (folder / file).exists():
            print(file, flush=True)
            with tempfile.TemporaryDirectory() as scratch:
                recorder(folder / file, Path(scratch))


if __name__ == "__main__":
    main()
