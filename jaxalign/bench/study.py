"""The suites `study` and `scaling`: whole commands, each in a new process, from its start to its last file."""

import json
import math
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from jaxalign.bench import inputs
from jaxalign.bench.measure import Row, lacking, seconds_of, watching_memory
from jaxalign.errors import InputError
from jaxalign.report import compare, read_scores
from jaxalign.results.config import read_config


def _command(row: Row, cache: Path, *arguments: object) -> None:
    environment = os.environ | {"JAXALIGN_CACHE": str(cache)}
    command = [sys.executable, "-m", *map(str, arguments)]

    def wait() -> None:
        process = subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, stderr=subprocess.STDOUT)
        with process, watching_memory(row, process.pid):
            output = process.communicate()[0].decode(errors="replace").strip()
        if process.returncode:
            cause = output.rpartition("\n")[2].removeprefix("error: ")
            raise InputError(f"the study of {row.contender} ended with status {process.returncode}: {cause}")

    row.seconds.append(seconds_of(wait))


def _ours(row: Row, cache: Path, out: Path, *arguments: object) -> pd.DataFrame:
    _command(row, cache, "jaxalign", "run", *arguments, "--quiet", "--out", out)
    row.details["trials_megabytes"] = 4 * math.prod(read_config(out)["data"]["shape"]) / 1e6
    return read_scores(out)


def _second_study(row: Row, folder: Path, *arguments: object) -> None:
    _command(row, folder / "cache", "jaxalign.bench.second_study", *arguments, folder)
    earlier, later = row.details["studies"] = json.loads((folder / "studies.json").read_text())
    row.seconds = [later["seconds"]]
    row.note = (
        f"{later['traces']} traces and {later['compilations']} compilations, "
        f"after {earlier['traces']} and {earlier['compilations']} for the first study"
    )


def run(data: str, subjects: str, epochs: int) -> Iterator[list[Row]]:
    case = f"{Path(data).name}, subjects {subjects}, {epochs} epochs"
    names = ("jaxalign", "jaxalign, second run", "jaxalign, second study in a process", "MOABB + braindecode")
    first, second, in_process, peer = rows = [Row("study", "EEGNet study", case, name) for name in names]
    peer.note = lacking("torch", "braindecode", "moabb")
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        for row, name in ((first, "first"), (second, "second")):
            arguments = data, "--recipe", "junqueira", "--subjects", subjects, "--epochs", epochs
            scores = _ours(row, folder / "cache", folder / name, *arguments)
            row.note = f"accuracy {scores['accuracy'].mean():.1%}"
        _second_study(in_process, folder, data, subjects, epochs)
        if not peer.note:
            _command(peer, folder / "cache", "jaxalign.bench.peer_study", data, subjects, epochs, folder)
            found = json.loads((folder / "accuracy.json").read_text())
            theirs = scores.assign(pipeline="peer", accuracy=(scores["alignment"] + " " + scores["subject"]).map(found))
            both = pd.concat([scores.assign(pipeline="ours"), theirs])
            both["session"] += both["alignment"]  # so that both alignments enter each subject's mean
            (gap,) = (100 * compare(both, pairs=[("ours", "peer")])[["difference", "low", "high"]]).values
            peer.details["accuracy"] = found
            peer.note = f"accuracy {theirs['accuracy'].mean():.1%}; "
            peer.note += "ours is {:+.1f} points from it (95%: {:+.1f} to {:+.1f})".format(*gap)
    yield rows


def scaling(quick: bool) -> Iterator[list[Row]]:
    """The epochs fall as the data grows, so a study whose cost is linear takes about equal times."""
    channels, times = (4, 64) if quick else (22, 1001)
    cases = [(3, 8, 2)] if quick else [(10, 48, 100), (10, 480, 10), (100, 48, 1)]
    for subjects, trials, epochs in cases:
        row = Row("scaling", "EEGNet study", f"{subjects} subjects x {trials} trials, {epochs} epochs", "jaxalign")
        with tempfile.TemporaryDirectory() as temporary:
            folder, count = Path(temporary), np.arange(subjects * trials)
            x = inputs.signals(subjects, trials, channels, times).reshape(-1, channels, times)
            np.savez(folder / "simulated.npz", X=x, y=count % 2, subject=count // trials)
            del x
            arguments = folder / "simulated.npz", "--align", "euclidean", "--epochs", epochs
            _ours(row, folder / "cache", folder / "run", *arguments)
        passes = row.details["trial_passes"] = subjects * epochs * (subjects - 1) * trials
        row.note = (
            f"{row.details['trials_megabytes']:.0f} MB of trials; {1e6 * row.median / passes:.0f} µs a trial pass"
        )
        yield [row]
