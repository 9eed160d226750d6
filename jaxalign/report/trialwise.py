"""What the single predictions show: which classes are confused, and which subjects are above chance."""

import pandas as pd
from scipy.stats import binom

from jaxalign.config.options import named, real
from jaxalign.errors import InputError
from jaxalign.report.runs import Folders, Runs
from jaxalign.report.statistics import usual_metric
from jaxalign.results.people import are_of_people


def decisions(runs: Runs) -> pd.DataFrame:
    """A row for each predicted class: of a trial or, if the labels belong to people, of a person."""
    runs.require_classes()
    return runs.scores[runs.scores["status"] == "ok"] if are_of_people(runs.scores) else runs.predictions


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
    return runs.described(confusions(decisions(runs)))


def _independent(trials: pd.DataFrame, keys: list[str]) -> pd.Series:
    """The windows of a block share one label and much of their signal, so they count as one guess.

    So do the trials of a session that holds one class.

    Blocks of unequal length weigh unequally in the accuracy, and count as fewer (Kish's effective sample size).
    """
    alone = -1 - trials["trial"]
    block = trials.get("block", alone).fillna(alone)
    session = [trials[name] for name in ("dataset", "pipeline", "subject", "session")]
    has_one_class = trials["label"].groupby(session).transform("nunique") == 1
    block = block.mask(has_one_class, block.groupby(session).transform("first"))
    sizes = trials.assign(block=block).groupby([*keys, "block"]).size()
    return sizes.groupby(keys).sum() ** 2 // (sizes**2).groupby(keys).sum()


def bounds(predictions: pd.DataFrame, level: float, balanced: bool = False) -> pd.DataFrame:
    keys, score = ["dataset", "pipeline", "subject"], "balanced_accuracy" if balanced else "accuracy"
    right = predictions.assign(**{score: predictions["label"] == predictions["predicted"]})
    table = right.groupby(keys, sort=False)[[score]].mean()
    trials = predictions.drop_duplicates([*keys, "trial"])
    by_class = trials.groupby([*keys, "label"]).size().groupby(keys)
    table["trials"] = by_class.sum()
    if balanced:
        table[score] = right.groupby([*keys, "label"])[score].mean().groupby(keys).mean()
        table["chance"] = 1 / by_class.size()
        # Each class weighs the same, so the trials count as that many of equal classes which give the same variance.
        inverse = (1 / _independent(trials, [*keys, "label"])).groupby(keys).sum()
        table["guesses"] = (by_class.size() ** 2 / inverse + 1e-9).astype(int)
    else:
        table["chance"] = by_class.max() / by_class.sum()
        table["guesses"] = _independent(trials, keys)
    table["bound"] = binom.ppf(1 - level, table["guesses"], table["chance"]) / table["guesses"]
    table["above"] = table[score] > table["bound"] + 1e-9
    return table.reset_index()[[*keys, "trials", "guesses", "chance", "bound", score, "above"]]


def chance_bounds(folders: Folders, level: float = 0.05, balanced: bool | None = None) -> pd.DataFrame:
    """The accuracy that guessing could reach on each subject's trials, by the binomial distribution.

    With few trials, it lies far above one over the number of classes: on 45 trials of two classes, it is over 60%.

    Args:
        folders: One study folder or a list of them, joined as by `read_scores`.
        level: The largest probability with which guessing may exceed the bound. It is not corrected over subjects.
        balanced: Bound the balanced accuracy (default: if the classes are unequal). The column `balanced_accuracy`
            then replaces `accuracy`, `chance` is one over the number of classes, and the bound is approximate.

    Returns:
        A row per dataset, pipeline and subject. `chance` is the share of the commonest class among the scored
        `trials`. `accuracy` is over those trials, as a mean over seeds, and `above` says whether it exceeds `bound`.
        `guesses` is the number of independent trials behind the bound: the windows of one block count as one.

    Raises:
        InputError: If a folder holds no finished study, or the level is not between 0 and 1.

    References:
        Combrisson and Jerbi (2015), Exceeding chance level by chance.

    Notes:
        For the balanced accuracy, K classes of n₁, n₂, ... trials count as K² / (1/n₁ + 1/n₂ + ...) guesses.

    Examples:
        >>> import jaxalign
        >>> _ = jaxalign.run_study("simulated", subjects="1-3", model="csp-lda", out="study", progress=False)
        >>> jaxalign.report.chance_bounds("study").loc[0, ["trials", "chance", "bound"]].astype(float).round(3).tolist()
        [96.0, 0.5, 0.583]
    """
    level = named("level", real("a probability between 0 and 1", lambda number: 0 < number < 1), level)
    runs = Runs(folders)
    runs.require_classes()
    if are_of_people(runs.scores):
        raise InputError("each subject of this study has one label, so its trials are no guesses; use chance_test.")
    if balanced is None:
        balanced = usual_metric(runs.scores) != "accuracy"
    return runs.described(bounds(runs.predictions, level, balanced))
