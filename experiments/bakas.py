"""The datasets, settings and pipelines of Bakas et al. (2023)."""

from pathlib import Path
from typing import Any

import pandas as pd
from common import Options, run

from jaxalign.report import compare_folds, read_scores

PAPER = {"recipe": "bakas", "protocol": "k-fold", "folds": 10}
MOTOR = {
    "subjects": ",".join(str(number) for number in range(1, 110) if number not in (88, 89, 92, 100, 104, 106)),
    "classes": "left_hand,right_hand,feet",
    "band": "4,40",
    "filter_order": 3,
    "notch": 60,
    "average_reference": True,
    "window": "1,4",
}
# OpenBMI's 62 electrodes, less the 14 that the paper calls non-standard.
STANDARD = (
    "Fp1,Fp2,F7,F3,Fz,F4,F8,FC5,FC1,FC2,FC6,T7,C3,Cz,C4,T8,CP5,CP1,CP2,CP6,P7,P3,Pz,P4,P8,O1,Oz,O2,FC3,FC4,C5,C1,C2,C6,"
    "CP3,CPz,CP4,P1,P2,POz,TP7,TP8,AF7,AF3,AF4,AF8,PO3,PO4"
)
DATASETS: dict[str, dict[str, Any]] = {
    "PhysionetME": MOTOR,
    "PhysionetMI": MOTOR,
    "SleepEDF": {"band": "0.1,45", "filter_order": 3},
    "Lee2019_ERP": {"channels": STANDARD, "band": "0.5,45", "filter_order": 3, "rate": 100, "average_reference": True},
}
TASKS: dict[str, tuple[list[str], dict[str, Any]]] = {
    "balanced": (["PhysionetME", "PhysionetMI"], {}),
    "unbalanced": (["PhysionetME", "PhysionetMI"], {"batches": "subjects"}),
    "sleep": (
        ["SleepEDF"],
        {"model": "chambon-bakas", "epochs": 5, "batches": "subjects", "batch_trials": 64, "class_weights": True},
    ),
    "p300": (["Lee2019_ERP"], {"model": "inception-bakas", "epochs": 10, "class_weights": True}),
}

# What the rows and columns of the paper's tables stand for.
MOTOR_DATASETS = {"ME": "PhysionetME", "MI": "PhysionetMI"}
WINDOWS = {"0-1s": "0,1", "0-4s": "0,4", "1-4s": "1,4"}
TASKS_AND_DATASETS = {
    "EEGNet: ME (balanced)": ("balanced", "PhysionetME"),
    "EEGNet: ME (unbalanced)": ("unbalanced", "PhysionetME"),
    "EEGNet: MI (balanced)": ("balanced", "PhysionetMI"),
    "EEGNet: MI (unbalanced)": ("unbalanced", "PhysionetMI"),
    "DeepSleep: Sleep Stages": ("sleep", "SleepEDF"),
    "EEGInception: P300 ERPs": ("p300", "Lee2019_ERP"),
}
METHODS = {
    "Baseline": "none",
    "Euclidean Alignment": "cholesky",
    "Adaptive BatchNorm": "adabn",
    "Latent Alignment": "latent",
}


def study(task: str, name: str = "", given: Options | None = None, **changes: Any) -> list[Path]:
    sources, settings = TASKS[task]
    analyses = {"analyse": "filters" if task in ("sleep", "p300") else "imbalance,filters,latent"}
    datasets = {source: DATASETS[source] for source in sources}
    return run(f"bakas-{task}{name}", datasets, PAPER | analyses | settings | changes, given=given)


def window_study(window: str, given: Options | None = None) -> list[Path]:
    """The unaligned network on one window of the motor tasks."""
    return study("balanced", f"-{window.replace(',', '-')}s", given, align="none", window=window, analyse="filters")


def fold_scores(scores: pd.DataFrame) -> pd.DataFrame:
    """Balanced accuracy, folds by alignments. A fold's score is the mean of its subjects'."""
    by_subject = scores.groupby(["fold", "alignment", "subject"])["balanced_accuracy"].mean()
    return by_subject.groupby(["fold", "alignment"]).mean().unstack()


def over_folds(folder: Path) -> pd.DataFrame:
    """By method: the balanced accuracy's mean and deviation over the folds, and p against the baseline."""
    scores = read_scores(folder)
    names = scores.drop_duplicates("alignment").set_index("alignment")["pipeline"]
    tests = compare_folds(
        scores, "balanced_accuracy", pairs=[(name, names.iloc[0]) for name in names[1:]] + [tuple(names.iloc[:2])]
    )
    tests = tests.set_index("pipeline").loc[names, ["mean", "std", "p"]].set_axis(names.index)
    tests.loc[names.index[0], "p"] = float("nan")
    return tests
