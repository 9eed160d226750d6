"""The datasets, settings and pipelines of El Ouahidi et al. (2024)."""

from pathlib import Path
from typing import Any

import pandas as pd
from common import Options, options, run

import jaxalign
from jaxalign.report import summarise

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
# The setup and the name in `NAMES` that each row of Table II stands for.
ROWS = {
    "Cross-Subject: Online": ("cross-subject", "online"),
    "Cross-Subject: Adaptive": ("cross-subject", "adaptive"),
    "Cross-Subject: Adaptive + Buffer": ("cross-subject", "adaptive + buffer"),
    "Cross-Subject: Offline": ("cross-subject", "offline"),
    "Fine-Tuning: Online": ("fine-tuning", "online"),
    "Fine-Tuning: Adaptive": ("fine-tuning", "adaptive"),
    "Fine-Tuning: Adaptive + Buffer": ("fine-tuning", "adaptive + buffer"),
    "Fine-Tuning: Adaptive + Soft K-mean": ("fine-tuning", "adaptive + soft k-means"),
    "Fine-Tuning: Offline": ("fine-tuning", "offline"),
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


def studies(setup: str, given: Options | None = None) -> dict[str, Path]:
    """The study folder of each of the paper's datasets, or of the user's."""
    given, settings = given or options(), PAPER | SETUPS[setup]
    if given.data:
        return {folder.name: folder for folder in run(f"elouahidi-{setup}", {}, settings, given=given)}
    return {
        name: run(f"elouahidi-{name}-{setup}", {source: selection}, settings, _runs_as_sessions, given)[0]
        for name, (source, selection) in DATASETS.items()
    }


def accuracies(scores: pd.DataFrame) -> pd.Series:
    """In per cent, by the names in `NAMES`."""
    means = summarise(scores, "accuracy").set_index("pipeline")["mean"]
    return 100 * means.groupby(paper_names(scores)).mean()


def paper_names(scores: pd.DataFrame) -> dict[str, str]:
    """For each pipeline that the paper has."""
    variant = scores["variant"].str.removesuffix("+full").replace("full", "plain")
    return (scores["alignment"] + " " + variant).map(NAMES).set_axis(scores["pipeline"]).dropna().to_dict()
