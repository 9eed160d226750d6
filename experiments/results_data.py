"""The datasets of docs/results.md: how each is cut from the public recordings, or read from a path in their place."""

import argparse
from collections.abc import Mapping

import numpy as np
from junqueira import CHANNELS
from simulated_oddball import SUBJECTS, TRIALS, simulated_cohort

import jaxalign

SOURCES = {
    "imagery": "PhysionetMI; its trials must be filtered and cover 0-4 s after the cue",
    "execution": "PhysionetME",
    "ssvep": "Kalunga2016",
    "oddball": "the simulated oddball task",
}
"""What a path given under each name takes the place of."""

IMAGERY_WINDOWS = {"imagery": "0,3", "late-imagery": "1,4"}


def add_path_options(parser: argparse.ArgumentParser) -> None:
    for name, replaced in SOURCES.items():
        parser.add_argument(f"--{name}", metavar="PATH", help=f"an .npz file to use in place of {replaced}")
    parser.add_argument("--muse", metavar="PATH", help="a folder of the visual P300 recordings of eeg-notebooks")


def paths_of(arguments: argparse.Namespace) -> dict[str, str]:
    return {name: getattr(arguments, name) for name in (*SOURCES, "muse") if getattr(arguments, name)}


def load(dataset: str, paths: Mapping[str, str]) -> jaxalign.Trials:
    """The trials of `"muse"`, or of a name in `SOURCES` or `IMAGERY_WINDOWS`. An `.npz` is not filtered again."""
    if window := IMAGERY_WINDOWS.get(dataset):
        if "imagery" in paths:
            return jaxalign.load(paths["imagery"], window=window)
        return jaxalign.load("PhysionetMI", subjects="1-16", window=window)
    if dataset == "muse":
        return jaxalign.load(paths[dataset], events="1=NonTarget,2=Target")
    if dataset in paths:
        return jaxalign.load(paths[dataset])
    if dataset == "execution":
        return jaxalign.load("PhysionetME", subjects="1-16", channels=CHANNELS)
    if dataset == "ssvep":
        return exoskeleton_ssvep()
    return simulated_cohort(SUBJECTS, TRIALS)


def halves(trials: jaxalign.Trials) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The subjects who choose settings, and those on whom the choice is scored."""
    middle = len(trials.subjects) // 2
    return trials.subjects[:middle], trials.subjects[middle:]


def exoskeleton_ssvep(subjects: str = "1-8") -> jaxalign.Trials:
    """Each person's first two sessions of Kalunga2016, at 2-5 s after the cue.

    MOABB lists a person's sessions as the runs of one session, and starts the task 2 s after the cue.
    """
    trials = jaxalign.load("Kalunga2016", subjects=subjects, window="0,3", rate=128)
    kept = np.isin(trials.run, ["0", "1"])
    return jaxalign.Trials(
        trials.X[kept],
        trials.y[kept],
        trials.subject[kept],
        session=trials.run[kept],
        sfreq=trials.sfreq,
        ch_names=trials.ch_names,
        name=trials.name,
    )
