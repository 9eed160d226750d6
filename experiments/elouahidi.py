"""The datasets, settings and published figures of El Ouahidi et al. (2024)."""

from pathlib import Path
from typing import Any

import pandas as pd
from common import options, run

import jaxalign

PAPER = {"recipe": "simpleconv", "seeds": 5}
SETUPS: dict[str, dict[str, Any]] = {
    "cross-subject": {"stream": "exact,buffer,shuffled,buffer+shuffled"},
    "fine-tuning": {
        "model": "simpleconv-finetune",
        "align": "euclidean-online,adaptive,euclidean+adabn",
        "stream": "exact,buffer,kmeans,shuffled,buffer+shuffled",
        "subject_loss": 0.2,
        "finetune": "full",
        "calibration_sessions": 1,
    },
}
DATASETS: dict[str, tuple[str, dict[str, Any]]] = {
    "BNCI": ("BNCI2014_001", {"band": 0.5, "classes": "left_hand,right_hand,feet,tongue"}),
    "BNCI2": ("BNCI2014_001", {"band": 0.5}),
    "Large": ("Dreyer2023", {"band": 0.5, "window": "0,4.5", "rate": 128}),
}
NAMES = {
    "none plain": "online",
    "euclidean-online plain": "online",
    "adaptive plain": "adaptive",
    "adaptive buffer": "adaptive + buffer",
    "adaptive kmeans": "adaptive + soft k-means",
    "adaptive shuffled": "adaptive, shuffled",
    "adaptive buffer+shuffled": "adaptive + buffer, shuffled",
    "euclidean+adabn plain": "offline",
}
TABLE_2 = {
    "cross-subject": {
        "online": [56.9, 75.1, 77.5],
        "adaptive": [72.1, 84.9, 86.5],
        "adaptive + buffer": [72.2, 84.2, 88.3],
        "offline": [72.7, 85.1, 89.3],
    },
    "fine-tuning": {
        "online": [78.8, 89.5, 91.2],
        "adaptive": [84.6, 90.7, 91.9],
        "adaptive + buffer": [85.9, 91.7, 91.9],
        "adaptive + soft k-means": [84.6, 90.6, 91.8],
        "offline": [86.2, 92.2, 92.3],
    },
}


def _runs_as_sessions(source: str, settings: dict[str, Any]) -> tuple[Any, dict[str, Any]]:
    """The paper calls the runs of Dreyer2023 sessions, and fine-tunes on the first two."""
    if source != "Dreyer2023":
        return source, settings
    selection = {name: settings.pop(name) for name in ("band", "window", "rate", "subjects") if name in settings}
    trials = jaxalign.load(source, **selection)
    trials = jaxalign.Trials(
        trials.X, trials.y, trials.subject, trials.run, None, trials.sfreq, trials.ch_names, source
    )
    return trials, settings | ({"calibration_sessions": 2} if "finetune" in settings else {})


def studies(setup: str) -> dict[str, Path]:
    """The run folder of each dataset."""
    if options()[0]:
        return {folder.name: folder for folder in run(f"elouahidi-{setup}", {}, PAPER | SETUPS[setup])}
    return {
        name: run(f"elouahidi-{name}-{setup}", {source: selection}, PAPER | SETUPS[setup], _runs_as_sessions)[0]
        for name, (source, selection) in DATASETS.items()
    }


def paper_names(scores: pd.DataFrame) -> dict[str, str]:
    """For each pipeline that the paper has."""
    variant = scores["variant"].str.removesuffix("+full").replace("full", "plain")
    return (scores["alignment"] + " " + variant).map(NAMES).set_axis(scores["pipeline"]).dropna().to_dict()
