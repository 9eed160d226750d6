"""The report's sections on chance and on confused classes."""

from collections.abc import Iterator
from functools import partial

import pandas as pd

from jaxalign.config.metrics import METRICS
from jaxalign.report import trialwise
from jaxalign.report.answer import LEVEL
from jaxalign.report.plots import trialwise as plots
from jaxalign.report.plots.style import MOST_PANELS
from jaxalign.report.runs import Runs
from jaxalign.report.sheets import COUNT, PIPELINE, Columns, Section, Sheet, percent
from jaxalign.report.statistics import is_pooled


def _chance(bounds: pd.DataFrame) -> Section:
    count_fewer, is_balanced = (bounds["guesses"] < bounds["trials"]).any(), "balanced_accuracy" in bounds
    score = "balanced_accuracy" if is_balanced else "accuracy"
    columns: Columns = {
        **PIPELINE,
        "subject": ("subject", str),
        "trials": ("trials", COUNT),
        **({"guesses": ("guesses", COUNT)} if count_fewer else {}),
        "chance": ("chance (%)", percent),
        "bound": ("bound (%)", percent),
        score: (f"{METRICS[score]} (%)", percent),
        "above": ("above it", {True: "yes", False: "no"}.__getitem__),
    }
    above = bounds.groupby("pipeline", sort=False)["above"].agg(["sum", "size"])
    caption = (
        f"Guessing exceeds a subject's bound with a probability of at most {LEVEL}, by the binomial distribution of "
        "its scored trials. That is not corrected over subjects. The best pipeline exceeds it for "
        f"{above['sum'].max()} of {above.loc[above['sum'].idxmax(), 'size']} subjects, and the worst for "
        f"{above['sum'].min()}."
    )
    if count_fewer:
        caption += " The windows of one block count as one guess"
        caption += ", and unequal classes count as fewer guesses of equal ones." if is_balanced else "."
    drawn = {"chance": partial(plots.against_chance, bounds)}
    return Section("Against chance", caption, Sheet("chance", bounds, columns), dict(drawn), folded=True)


def _confusion(matrices: pd.DataFrame) -> Section:
    columns: Columns = {
        **PIPELINE,
        "label": ("true class", str),
        "predicted": ("predicted", str),
        "predictions": ("predictions", COUNT),
        "share": ("of the class (%)", percent),
    }
    pipelines = matrices["pipeline"].unique().tolist()
    caption = "The predictions of all subjects and seeds together."
    if len(pipelines) > MOST_PANELS:
        caption += f" The first {MOST_PANELS} pipelines are drawn."
    drawn = {"confusion": partial(plots.confusion, matrices, order=pipelines[:MOST_PANELS])}
    return Section("Confusion matrices", caption, Sheet("confusion", matrices, columns), dict(drawn), folded=True)


def sections(runs: Runs, dataset: str, metric: str) -> Iterator[Section]:
    predictions = trialwise.decisions(runs)
    predictions = predictions[predictions["dataset"] == dataset]
    if len(predictions):
        if not is_pooled(runs.scores[runs.scores["dataset"] == dataset]):
            yield _chance(runs.described(trialwise.bounds(predictions, LEVEL, balanced=metric != "accuracy")))
        yield _confusion(runs.described(trialwise.confusions(predictions)))
