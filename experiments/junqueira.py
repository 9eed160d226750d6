"""The datasets, settings and published figures of Junqueira et al. (2024)."""

from pathlib import Path
from typing import Any

import pandas as pd
from common import run, save
from matplotlib.figure import Figure

from jaxalign.report import compare, read_scores

CHANNELS = "Fz,FC3,FC1,FCz,FC2,FC4,C5,C3,C1,Cz,C2,C4,C6,CP3,CP1,CPz,CP2,CP4,P1,Pz,P2,POz"
DATASETS: dict[str, dict[str, Any]] = {
    "BNCI2014_001": {},
    "Schirrmeister2017": {"channels": CHANNELS, "rate": 250, "drop_spare": True},
}
PAPER = {"model": "eegnet,deep,shallow", "baseline_scale": "none", "calibration": 24}
SHARED = {"align": "none,euclidean,riemannian,euclidean-online,riemannian-online", "finetune": "none,probe"}
INDIVIDUAL = {"align": "none,euclidean,euclidean-online", "protocol": "individual", "ensemble": "1,3,5"}

COLUMNS = ["eegnet", "deep", "shallow", "BNCI2014_001", "Schirrmeister2017", "overall"]
# The overall figure for offline RA is printed as 76.86 in the paper; its columns give 75.86.
TABLE_2 = {
    "none": [72.18, 69.27, 69.99, 68.93, 72.46, 70.48],
    "euclidean": [76.62, 76.86, 74.72, 73.98, 78.75, 76.07],
    "riemannian": [76.42, 76.92, 74.23, 74.26, 77.91, 75.86],
    "euclidean-online": [74.55, 75.92, 73.95, 72.99, 77.14, 74.81],
    "riemannian-online": [75.25, 75.80, 72.12, 73.42, 75.63, 74.39],
    "none probe": [74.48, 70.74, 70.52, 70.70, 73.50, 71.91],
    "euclidean-online probe": [74.85, 75.73, 73.79, 73.33, 76.67, 74.79],
    "riemannian-online probe": [75.65, 75.61, 72.39, 73.75, 75.59, 74.55],
}
TABLE_3 = {"none": [0.41, 0.50, 0.49, 0.52, 0.41, 0.47], "euclidean": [0.64, 0.61, 0.74, 0.66, 0.66, 0.67]}
# As printed. With alignment, the three networks' columns do not average to the overall one (73.33 for three voters).
TABLE_4 = {
    "none best-1": [66.72, 67.32, 67.19, 66.94, 67.25, 67.08],
    "none best-3": [67.79, 66.05, 68.60, 66.62, 68.59, 67.48],
    "none best-5": [68.33, 65.87, 68.18, 65.99, 69.35, 67.46],
    "euclidean-online best-1": [67.22, 70.74, 69.70, 67.61, 69.74, 68.54],
    "euclidean-online best-3": [71.60, 75.73, 72.65, 69.58, 73.25, 71.19],
    "euclidean-online best-5": [71.29, 75.73, 72.85, 68.09, 74.03, 70.69],
}


def study(name: str, settings: dict[str, Any], datasets: tuple[str, ...] = tuple(DATASETS)) -> list[Path]:
    """Run or resume a study on each dataset. Returns the run folders."""
    return run(name, {source: DATASETS[source] for source in datasets}, PAPER | settings)


def scores_of(name: str) -> pd.DataFrame:
    """Of the shared or the individual models. `scheme` is the pipeline without its model."""
    scores = read_scores(study(name, {"shared": SHARED, "individual": INDIVIDUAL}[name]))
    return scores.assign(scheme=(scores["alignment"] + " " + scores["variant"]).str.removesuffix(" plain"))


def beside(published: dict[str, list[float]], table: pd.DataFrame, values: pd.Series) -> None:
    """Print the means of `values` by model, by dataset and overall, with the published figures in brackets."""
    means = pd.concat([values.groupby([table["scheme"], by]).mean().unstack() for by in _groupings(table)], axis=1)
    theirs = pd.DataFrame(published, COLUMNS).T
    if table["model"].nunique() < 3:  # the other published columns are means over three networks
        theirs = theirs[COLUMNS[:3]]
    ours = means.reindex(theirs.index).map("{:.2f}".format)
    print("ours (published, on the paper's datasets)")
    print((ours + theirs.map(" ({:.2f})".format).reindex(columns=ours.columns, fill_value="")).to_string(col_space=16))


def _groupings(table: pd.DataFrame) -> list[pd.Series]:
    return [table["model"], table["dataset"], pd.Series("overall", table.index)]


def panels(table: pd.DataFrame) -> tuple[Figure, list[tuple[Any, pd.DataFrame]]]:
    """A figure, and its axes with the rows for each: models down, datasets across."""
    models, datasets = table["model"].unique(), table["dataset"].unique()
    figure, found = Figure((6 * len(datasets), 3.2 * len(models)), layout="constrained"), []
    for model, row in zip(models, figure.subplots(len(models), len(datasets), squeeze=False), strict=True):
        for dataset, axes in zip(datasets, row, strict=True):
            axes.set_title(f"{model}, {dataset}", parse_math=False)
            found.append((axes, table[(table["model"] == model) & (table["dataset"] == dataset)]))
    return figure, found


def boxes(scores: pd.DataFrame, schemes: list[str], name: str) -> None:
    figure, found = panels(scores)
    for axes, rows in found:
        subjects = 100 * rows.pivot_table("accuracy", "subject", "scheme").reindex(columns=schemes[::-1])
        axes.boxplot([subjects[one].dropna() for one in subjects], tick_labels=schemes[::-1], orientation="horizontal")
        axes.set_xlabel("accuracy (%)")
    save(figure, name)


def significance(scores: pd.DataFrame, published: dict[tuple[str, str], bool]) -> None:
    """Print the matrix over all datasets, with the networks averaged, and our test of each published claim."""
    means = scores.groupby(["dataset", "scheme", "subject", "session"], sort=False)["accuracy"].mean().reset_index()
    tests = compare(means.rename(columns={"scheme": "pipeline"}))
    tests = tests[tests["dataset"] == tests["dataset"].iloc[-1]].set_index(["pipeline", "baseline"])
    print("standardised mean difference of row over column (uncorrected p)")
    print((tests["smd"].map("{:.2f}".format) + tests["p"].map(" ({:.3f})".format)).unstack(fill_value="").to_string())
    for (better, worse), shown in published.items():
        claim = "significant" if shown else "not significant"
        print(f"{better} over {worse}: ours p = {tests['p'].get((better, worse), float('nan')):.3f}; published {claim}")
