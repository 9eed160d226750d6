"""What the single predictions show: which classes are confused, and which subjects are above chance."""

import pandas as pd
from scipy.stats import binom

from jaxalign.config.options import named, real
from jaxalign.report.runs import Folders, Runs


def confusions(predictions: pd.DataFrame) -> pd.DataFrame:
    tables = []
    for (dataset, pipeline), rows in predictions.groupby(["dataset", "pipeline"], sort=False):
        classes = sorted({*rows["label"].unique(), *rows["predicted"].unique()})
        cells = pd.MultiIndex.from_product([classes, classes], names=["label", "predicted"])
        counts = rows.groupby(["label", "predicted"]).size().reindex(cells, fill_value=0)
        table = pd.DataFrame({"predictions": counts, "share": counts / counts.groupby("label").transform("sum")})
        tables.append(table.reset_index().assign(dataset=dataset, pipeline=pipeline))
    columns = ["dataset", "pipeline", "label", "predicted", "predictions", "share"]
    return pd.concat(tables, ignore_index=True)[columns] if tables else pd.DataFrame(columns=columns)


def confusion_matrices(folders: Folders) -> pd.DataFrame:
    """How often each pipeline takes one class for another, over all subjects and seeds.

    Args:
        folders: One study folder or a list of them, joined as by `read_scores`.

    Returns:
        A row per dataset, pipeline, true class (`label`) and `predicted` class. `predictions` counts the cases, and
        `share` is their part of the true class.

    Raises:
        InputError: If a folder holds no finished study.

    Examples:
        >>> import jaxalign
        >>> _ = jaxalign.run_study("simulated", subjects="1-3", model="csp-lda", out="study", progress=False)
        >>> table = jaxalign.report.confusion_matrices("study")
        >>> table.groupby("pipeline")["predictions"].sum().tolist()
        [288, 288]
    """
    runs = Runs(folders)
    return runs.described(confusions(runs.predictions))


def _independent(trials: pd.DataFrame, keys: list[str]) -> pd.Series:
    """The windows of a block share one label and much of their signal, so they count as one guess.

    Blocks of unequal length weigh unequally in the accuracy, and count as fewer (Kish's effective sample size).
    """
    alone = -1 - trials["trial"]
    sizes = trials.assign(block=trials.get("block", alone).fillna(alone)).groupby([*keys, "block"]).size()
    return sizes.groupby(keys).sum() ** 2 // (sizes**2).groupby(keys).sum()


def bounds(predictions: pd.DataFrame, level: float) -> pd.DataFrame:
    keys = ["dataset", "pipeline", "subject"]
    right = predictions.assign(accuracy=predictions["label"] == predictions["predicted"])
    table = right.groupby(keys, sort=False)[["accuracy"]].mean()
    trials = predictions.drop_duplicates([*keys, "trial"])
    by_class = trials.groupby([*keys, "label"]).size().groupby(keys)
    table["trials"], table["chance"] = by_class.sum(), by_class.max() / by_class.sum()
    table["guesses"] = _independent(trials, keys)
    table["bound"] = binom.ppf(1 - level, table["guesses"], table["chance"]) / table["guesses"]
    table["above"] = table["accuracy"] > table["bound"] + 1e-9
    return table.reset_index()[[*keys, "trials", "guesses", "chance", "bound", "accuracy", "above"]]


def chance_bounds(folders: Folders, level: float = 0.05) -> pd.DataFrame:
    """The accuracy that guessing could reach on each subject's trials, by the binomial distribution.

    With few trials, it lies far above one over the number of classes: on 45 trials of two classes, it is over 60%.

    Args:
        folders: One study folder or a list of them, joined as by `read_scores`.
        level: The largest probability with which guessing may exceed the bound. It is not corrected over subjects.

    Returns:
        A row per dataset, pipeline and subject. `chance` is the share of the commonest class among the scored
        `trials`. `accuracy` is over those trials, as a mean over seeds, and `above` says whether it exceeds `bound`.
        `guesses` is the number of independent trials behind the bound: the windows of one block count as one.

    Raises:
        InputError: If a folder holds no finished study, or the level is not between 0 and 1.

    References:
        Combrisson and Jerbi (2015), Exceeding chance level by chance.

    Examples:
        >>> import jaxalign
        >>> _ = jaxalign.run_study("simulated", subjects="1-3", model="csp-lda", out="study", progress=False)
        >>> jaxalign.report.chance_bounds("study").loc[0, ["trials", "chance", "bound"]].astype(float).round(3).tolist()
        [96.0, 0.5, 0.583]
    """
    level = named("level", real("a probability between 0 and 1", lambda number: 0 < number < 1), level)
    runs = Runs(folders)
    return runs.described(bounds(runs.predictions, level))
