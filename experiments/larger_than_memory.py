"""The time of a whole study of many simulated trials, which are noise. Run it with and without a limit on its memory.

On Linux, `systemd-run --user --scope -p MemoryMax=2G -p MemorySwapMax=0 python ...` sets such a limit.
The first run only writes the trials. The digest of the predictions must be the same in all later ones.
"""

import argparse
import hashlib
import tempfile
import time
from pathlib import Path

import numpy as np

import jaxalign
from jaxalign import report

TRIAL = (22, 1001)
TRIALS_A_SUBJECT = 480


def write_noise(path: Path, gigabytes: float) -> None:
    subjects = int(np.ceil(gigabytes * 1e9 / (4 * np.prod(TRIAL) * TRIALS_A_SUBJECT)))
    subject = np.repeat(np.arange(1, subjects + 1), TRIALS_A_SUBJECT)
    random = np.random.default_rng(0)
    X = random.standard_normal((len(subject), *TRIAL), np.float32)
    np.savez(path, X=X, y=random.integers(2, size=len(subject)), subject=subject, sfreq=250)


def timed_study(path: Path, model: str, folds: int, epochs: int) -> str:
    with tempfile.TemporaryDirectory() as out:
        began = time.perf_counter()
        jaxalign.run_study(path, model=model, align="euclidean", folds=folds, epochs=epochs, out=out)
        seconds = time.perf_counter() - began
        probabilities = report.read_predictions(out)["p_1"].to_numpy()
    return f"{model}: {seconds:.0f} s; predictions {hashlib.sha256(probabilities.tobytes()).hexdigest()[:12]}"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("trials", type=Path, help="an .npz file, which is written if it is absent")
    parser.add_argument("--gigabytes", type=float, default=4.3, help="the size of the trials that are written")
    parser.add_argument("--model", default="eegnet")
    parser.add_argument("--folds", type=int, default=4)
    parser.add_argument("--epochs", type=int, default=5)
    arguments = parser.parse_args()
    if arguments.trials.exists():
        print(timed_study(arguments.trials, arguments.model, arguments.folds, arguments.epochs))
    else:
        write_noise(arguments.trials, arguments.gigabytes)
