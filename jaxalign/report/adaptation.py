"""How alignment inside a network behaves: over a session, and when the classes are unequal."""

import pandas as pd

from jaxalign.errors import InputError
from jaxalign.report.runs import Folders, Runs
from jaxalign.report.statistics import usual_metric

_SESSION = ["dataset", "pipeline", "subject", "session", "source", "seed", "fold"]


def _balanced_so_far(table: pd.DataFrame) -> pd.Series:
    """The mean recall on a session's trials so far. It is NaN until every class has occurred."""
    sessions = [table[name] for name in _SESSION]
    of_class = pd.get_dummies(table["label"])
    seen = of_class.groupby(sessions, sort=False).cumsum()
    right = of_class.mul(table["right"], axis=0).groupby(sessions, sort=False).cumsum()
    return (right / seen).mean(axis=1, skipna=False)


def cumulative(predictions: pd.DataFrame, balanced: bool) -> pd.DataFrame:
    order = predictions["position"].fillna(predictions["trial"]) if "position" in predictions else predictions["trial"]
    table = predictions.assign(order=order, right=predictions["label"] == predictions["predicted"])
    table = table.sort_values("order", kind="stable")
    sessions = table.groupby(_SESSION, sort=False)
    table["trials"] = sessions.cumcount() + 1
    table["accuracy"] = sessions["right"].cumsum() / table["trials"]
    metrics = {"accuracy": "mean"}
    if balanced:
        table["balanced_accuracy"] = pd.concat(_balanced_so_far(rows) for _, rows in table.groupby("dataset"))
        metrics["balanced_accuracy"] = "mean"
    point = ["dataset", "pipeline", "trials"]
    by_subject = table.sort_index().groupby([*point, "subject"], sort=False).agg(metrics).groupby(point, sort=False)
    curves = by_subject.mean().assign(subjects=by_subject.size())
    place = {name: number for number, name in enumerate(predictions["pipeline"].unique())}
    return curves.reset_index().sort_values(
        ["pipeline", "trials"],
        key=lambda column: column.map(place) if column.name == "pipeline" else column,
        ignore_index=True,
    )


def session_curves(folders: Folders) -> pd.DataFrame:
    """How accuracy develops over a session, in the order in which each pipeline met the trials.

    Args:
        folders: One study folder or a list of them.

    Returns:
        A row per dataset, pipeline and number of scored `trials`. `accuracy` is on a session's first so many, as a
        mean over the `subjects` that have as many. Unequal classes add `balanced_accuracy`, which figures then show.

    Raises:
        InputError: If a folder holds no finished study.

    Examples:
        >>> import jaxalign
        >>> _ = jaxalign.run_study("simulated", subjects="1-3", model="csp-lda", out="study", progress=False)
        >>> int(jaxalign.report.session_curves("study")["trials"].max())
        48
    """
    runs = Runs(folders)
    runs.require_classes()
    predictions = runs.table("predictions", [*_SESSION[1:], "trial"])
    return runs.described(cumulative(predictions, balanced=usual_metric(runs.scores) != "accuracy"))


def counts_of(contexts: pd.DataFrame) -> list[str]:
    return [name for name in contexts if name.startswith("n_")]


def weighted(contexts: pd.DataFrame) -> pd.DataFrame:
    counts = contexts[counts_of(contexts)]
    kinds = {"balanced": counts.max(axis=1) - counts.min(axis=1) <= 1, "one_class": (counts > 0).sum(axis=1) == 1}
    table = contexts.assign(weighted=contexts["chance"] * contexts["accuracy"])
    table = table.assign(**{name: contexts["accuracy"].where(kind) for name, kind in kinds.items()})
    sessions = table.groupby(["dataset", "pipeline", "subject", "session", "fold", "seed"], sort=False)
    each = sessions.agg({"weighted": "sum", "balanced": "mean", "one_class": "mean"})
    subjects = each.groupby(["dataset", "pipeline", "subject"], sort=False).mean()
    return subjects.groupby(["dataset", "pipeline"], sort=False).mean().reset_index()


def weighted_accuracy(folders: Folders) -> pd.DataFrame:
    """What unequal classes cost each pipeline. A context is a few trials that are aligned and scored by themselves.

    Args:
        folders: One study folder or a list of them, from studies with `analyse="imbalance"`.

    Returns:
        A row per dataset and pipeline, with its mean accuracy in `balanced` contexts, in those of `one_class`, and
        `weighted` over all of them. A context's weight is its probability if the classes are drawn alike.

    Raises:
        InputError: If no study has that analysis.

    References:
        Bakas et al. (2023), Latent alignment with deep set EEG decoders.

    Examples:
        >>> import jaxalign
        >>> settings = dict(subjects="1-3", model="csp-lda", analyse="imbalance", context=4, progress=False)
        >>> _ = jaxalign.run_study("simulated", out="with-imbalance", **settings)
        >>> list(jaxalign.report.weighted_accuracy("with-imbalance"))
        ['dataset', 'pipeline', 'weighted', 'balanced', 'one_class']
    """
    contexts = Runs(folders).table("imbalance")
    if contexts.empty:
        raise InputError("no study has the analysis of imbalance; set analyse to imbalance in a study.")
    return weighted(contexts)
