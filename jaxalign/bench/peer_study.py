"""The EEGNet study of `jaxalign run`, written with MOABB and braindecode, a fold a core. It runs as its own process.

Arguments: the data, the subjects, the epochs, and a folder for `accuracy.json`.
"""

import json
import multiprocessing
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

from jaxalign.bench.torch_peer import TorchFold
from jaxalign.config.options import names_and_ranges
from jaxalign.data.sources import load
from jaxalign.runtime.resources import cores

_BLOCK = 24


def _trials(data: str, subjects: str) -> tuple[np.ndarray, ...]:
    import moabb.datasets
    from moabb.paradigms import LeftRightImagery

    if not hasattr(moabb.datasets, data):
        trials = load(data, subjects=subjects)
        return trials.X, trials.y, trials.subject, trials.session
    dataset = getattr(moabb.datasets, data)()
    dataset.feet_runs = []  # PhysionetMI would open runs that these classes do not need
    x, y, table = LeftRightImagery().get_data(dataset, [int(name) for name in names_and_ranges(subjects)])
    return x.astype(np.float32), y, *(table[name].to_numpy(str) for name in ("subject", "session"))


def _accuracy(path: Path, y: np.ndarray, held: np.ndarray, epochs: int, seed: int) -> float:
    from sklearn.model_selection import train_test_split

    x, pool = np.load(path), np.flatnonzero(~held)
    train, validation = train_test_split(pool, test_size=0.2, stratify=y[pool], random_state=seed)
    fold = TorchFold("eegnet", "channels-last", 1, x / np.sqrt(np.square(x[train]).mean()), y, epochs, seed)
    for _ in range(epochs):
        fold.epoch(train, validation)
    return float((fold.logits(np.flatnonzero(held)).argmax(1).cpu().numpy() == y[held]).mean())


def main(data: str, subjects: str, epochs: str, out: str) -> None:
    from moabb.datasets.preprocessing import EuclideanAlignment

    x, labels, subject, session = _trials(data, subjects)
    y, folder = np.unique(labels, return_inverse=True)[1], Path(out)
    np.save(folder / "none.npy", x)
    for person, day in set(zip(subject, session, strict=True)):
        trials = np.flatnonzero((subject == person) & (session == day))
        for block in np.split(trials, _BLOCK * np.arange(1, len(trials) // _BLOCK)):
            x[block] = EuclideanAlignment(estimator="scm").fit_transform(x[block])
    np.save(folder / "euclidean.npy", x)
    with ProcessPoolExecutor(cores(), multiprocessing.get_context("spawn")) as pool:
        calls = {
            f"{name} {person}": pool.submit(_accuracy, folder / f"{name}.npy", y, subject == person, int(epochs), seed)
            for name in ("none", "euclidean")
            for seed, person in enumerate(np.unique(subject))
        }
        (folder / "accuracy.json").write_text(json.dumps({key: call.result() for key, call in calls.items()}))


if __name__ == "__main__":
    main(*sys.argv[1:])
