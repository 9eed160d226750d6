"""The datasets, settings and pipelines of Junqueira et al. (2024)."""

from pathlib import Path
from typing import Any

import pandas as pd
import published
from common import Options, run, save
from matplotlib.figure import Figure

from jaxalign.report import compare, read_scores, transferability

CHANNELS = "Fz,FC3,FC1,FCz,FC2,FC4,C5,C3,C1,Cz,C2,C4,C6,CP3,CP1,CPz,CP2,CP4,P1,Pz,P2,POz"
DATASETS: dict[str, dict[str, Any]] = {
    "BNCI2014_001": {},
    "Schirrmeister2017": {"channels": CHANNELS, "rate": 250, "drop_spare": True},
}
PAPER = {"recipe": "junqueira", "model": "eegnet,deep,shallow", "baseline_scale": "none", "calibration": 24}
SHARED = {"align": "none,euclidean,riemannian,euclidean-online,riemannian-online", "finetune": "none,probe"}
INDIVIDUAL = {"align": "none,euclidean,euclidean-online", "protocol": "individual", "ensemble": "1,3,5"}
STUDIES = {"shared": SHARED, "individual": INDIVIDUAL}

# Our names for the columns and rows of the paper's tables. A scheme is a pipeline without its model.
COLUMN_NAMES = {
    "EEGNet": "eegnet",
    "DeepNet": "deep",
    "ShallowNet": "shallow",
    "BNCI2014": "BNCI2014_001",
    "Schirrmeister2017": "Schirrmeister2017",
    "Overall": "overall",
}
COLUMNS = list(COLUMN_NAMES.values())
SCHEMES = {
    "No-EA": "none",
    "Offline-EA": "euclidean",
    "Offline-RA": "riemannian",
    "Online-EA": "euclidean-online",
    "Online-RA": "riemannian-online",
    "No-EA fine-tuning": "none probe",
    "EA fine-tuning": "euclidean-online probe",
    "RA fine-tuning": "riemannian-online probe",
    "best-model": "none best-1",
    "3-Models": "none best-3",
    "5-Models": "none best-5",
    "best-model-EA": "euclidean-online best-1",
    "3-Models-EA": "euclidean-online best-3",
    "5-Models-EA": "euclidean-online best-5",
}


def _published_means(number: int) -> dict[str, list[float]]:
    """By scheme, in the order of `COLUMNS`."""
    means = published.TABLES["junqueira"][number].means[list(COLUMN_NAMES)]
    return {SCHEMES[row]: figures.tolist() for row, figures in means.iterrows()}


TABLE_2, TABLE_3, TABLE_4 = map(_published_means, (2, 3, 4))


def study(
    name: str, settings: dict[str, Any], datasets: tuple[str, ...] = tuple(DATASETS), given: Options | None = None
) -> list[Path]:
    """Run or resume a study on each dataset. Returns the study folders."""
    return run(name, {source: DATASETS[source] for source in datasets}, PAPER | settings, given=given)


def scores_of(name: str) -> pd.DataFrame:
    """Of the shared or the individual models, with their schemes."""
    return with_schemes(read_scores(study(name, STUDIES[name])))


def with_schemes(scores: pd.DataFrame) -> pd.DataFrame:
    return scores.assign(scheme=(scores["alignment"] + " " + scores["variant"]).str.removesuffix(" plain"))


def correlations(scores: pd.DataFrame) -> pd.DataFrame:
    """For each dataset, model and scheme, the `correlation` between how well a subject gives and receives."""
    table = transferability(scores, "accuracy").drop_duplicates(["dataset", "pipeline"])
    return table.merge(scores[["pipeline", "model", "scheme"]].drop_duplicates())


def column_means(table: pd.DataFrame, values: pd.Series) -> pd.DataFrame:
    """For each scheme, the means of `values` by model, by dataset and overall.

    Among scores, every session counts once. So, as in the paper, the two datasets weigh 18 to 14.
    """
    groupings = [table["model"], table["dataset"], pd.Series("overall", table.index)]
    return pd.concat([values.groupby([table["scheme"], by]).mean().unstack() for by in groupings], axis=1)


def beside(figures: dict[str, list[float]], table: pd.DataFrame, values: pd.Series) -> None:
    """Print the `column_means`, with the published figures in brackets."""
    theirs = pd.DataFrame(figures, COLUMNS).T
    if table["model"].nunique() < 3:  # the other published columns are means over three networks
        theirs = theirs[COLUMNS[:3]]
    ours = column_means(table, values).reindex(theirs.index).map("{:.2f}".format)
    print("ours (published, on the paper's datasets)")
    print((ours + theirs.map(" ({:.2f})".format).reindex(columns=ours.columns, fill_value="")).to_string(col_space=16))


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


def significance(scores: pd.DataFrame, claims: dict[tuple[str, str], bool]) -> None:
    """Print the matrix over all datasets, with the networks averaged, and our test of each published claim."""
    means = scores.groupby(["dataset", "scheme", "subject", "session"], sort=False)["accuracy"].mean().reset_index()
    tests = compare(means.rename(columns={"scheme": "pipeline"}))
    tests = tests[tests["dataset"] == tests["dataset"].iloc[-1]].set_index(["pipeline", "baseline"])
    print("standardised mean difference of row over column (uncorrected p)")
    print((tests["smd"].map("{:.2f}".format) + tests["p"].map(" ({:.3f})".format)).unstack(fill_value="").to_string())
    for (better, worse), shown in claims.items():
        claim = "significant" if shown else "not significant"
        print(f"{better} over {worse}: ours p = {tests['p'].get((better, worse), float('nan')):.3f}; published {claim}")
