"""The report's sections on adaptive pipelines, and on the analyses that a study asked for."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import pandas as pd

from jaxalign.report import adaptation
from jaxalign.report.plots import analyses as figures
from jaxalign.report.plots.lines import session_curves
from jaxalign.report.plots.scalp import scalp_maps
from jaxalign.report.plots.style import MOST_PANELS
from jaxalign.report.runs import Runs
from jaxalign.report.sheets import PIPELINE, Columns, Section, Sheet, percent
from jaxalign.report.statistics import usual_metric
from jaxalign.report.units import Unit


def _maps(runs: Runs, filters: pd.DataFrame, kind: str) -> Callable[[], Any]:
    return partial(scalp_maps, runs.described(filters), kind, order=filters["pipeline"].unique()[:MOST_PANELS].tolist())


def sections(runs: Runs, dataset: str) -> Iterator[Section]:
    kinds = runs.scores[runs.scores["dataset"] == dataset].drop_duplicates("pipeline").set_index("pipeline")
    adaptive = any(runs.records.get(name, {}).get("timing") == "adaptive" for name in kinds.index)
    if adaptive and len(
        predictions := runs.table("predictions", ["pipeline", "source", "seed", "fold", "trial"], dataset)
    ):
        curves = adaptation.cumulative(predictions, balanced=usual_metric(runs.scores) != "accuracy")
        metric = "balanced_accuracy" if "balanced_accuracy" in curves else "accuracy"
        columns: Columns = {**PIPELINE, "trials": ("trials", "{:.0f}".format), metric: (Unit(metric).title, percent)}
        drawn: dict[str, Any] = {"session": partial(session_curves, runs.described(curves))}
        caption = (
            "The score on the trials so far, in the order in which each pipeline met them, as a mean over subjects."
        )
        yield Section("Over the session", caption, Sheet("session", curves, columns), drawn, folded=True)

    if len(contexts := runs.table("imbalance", None, dataset)):
        titles = {"weighted": "weighted accuracy (%)", "balanced": "balanced context", "one_class": "one class only"}
        columns = {**PIPELINE, **{name: (title, percent) for name, title in titles.items()}}
        drawn = {"imbalance": partial(figures.against_imbalance, runs.described(contexts))}
        if len(adaptation.counts_of(contexts)) == 3:
            drawn["contexts"] = partial(figures.three_classes, contexts)
        caption = (
            "Each context is a few of a session's trials, chosen by their labels, then aligned and scored alone. "
            "The weighted accuracy counts a context by its probability if all classes are equally likely."
        )
        yield Section("Class imbalance", caption, Sheet("imbalance", adaptation.weighted(contexts), columns), drawn)

    if len(filters := runs.table("filters", ["pipeline", "channel"], dataset)):
        columns = {**PIPELINE, "channel": ("channel", str), "weight": ("filter", "{:.3g}".format)}
        caption = (
            "The mean absolute weight of each channel over all folds. A filter also gives weight to channels that only "
            "cancel noise. Its pattern shows where the filtered activity lies, and counts by how much that activity "
            "differs between the classes. A focus on Fp, F7 and F8 may point to eye movements. But a loud source "
            "can show in a pattern although the model does not use it, above all in networks and with few trials. "
            "After whitening, a channel is a mixture that centres on its electrode."
        )
        drawn = {}
        if "pattern" in filters and filters["pattern"].count():  # older folders have none
            columns["pattern"] = ("pattern", "{:.3g}".format)
            drawn["patterns"] = _maps(runs, filters.dropna(subset="pattern"), "patterns")
        drawn["filters"] = _maps(runs, filters, "filters")
        yield Section("Spatial filters", caption, Sheet("filters", filters, columns), drawn, folded=True)

    if len(latent := runs.table("latent", ["pipeline", "depth", "subject"], dataset)):
        caption = (
            "The first fold's features after its normalisation layers, by classical scaling. An ellipse holds 95% of a "
            "Gaussian fitted to one subject's first session: solid if it was held out, and dotted if it trained."
        )
        yield Section("Latent distributions", caption, None, {"latent": partial(figures.latent_ellipses, latent)})
