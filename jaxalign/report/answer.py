"""The answer in words: what helped, by how much, and how sure that is."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import pandas as pd

from jaxalign.config.settings import METRICS
from jaxalign.data.naming import listed
from jaxalign.report.sheets import probability
from jaxalign.report.statistics import compare
from jaxalign.report.units import Unit

LEVEL = 0.05
_MOST_LISTED = 6


class Answer(NamedTuple):
    """The opening of a chapter: its finding in one sentence, and the sentences behind it."""

    title: str
    lead: str
    details: list[str]


def findings(scores: pd.DataFrame, metric: str, pairs: Sequence[tuple[str, str]], dataset: str) -> pd.DataFrame:
    """The pairs, each tested in both directions and corrected as one family. `p` is of the direction that was seen."""
    tests = compare(scores, metric, pairs=[*pairs, *(pair[::-1] for pair in pairs)])
    tests = tests[tests["dataset"] == dataset]
    by_pair = {(row["pipeline"], row["baseline"]): row for row in tests.to_dict("records")}
    rows = []
    for pair in (pair for pair in pairs if pair in by_pair):
        seen = by_pair[pair if by_pair[pair]["difference"] >= 0 else pair[::-1]]
        verdict = "unclear" if seen["p_holm"] >= LEVEL else "better" if seen is by_pair[pair] else "worse"
        rows.append(by_pair[pair] | {"p": seen["p"], "p_holm": seen["p_holm"], "verdict": verdict})
    return pd.DataFrame(rows, columns=[*tests.columns, "verdict"])


def _sentence(row: dict[str, Any], unit: Unit) -> str:
    word = {"better": "Helped", "worse": "Hurt", "unclear": "Not shown to differ"}[row["verdict"]]
    side = "below" if row["difference"] < 0 else "above"
    size = unit.score(abs(row["difference"])) + (" points" if unit.is_percent else "")
    return (
        f"{word}: {row['pipeline']} is {size} {side} {row['baseline']} (95% interval {unit.difference(row['low'])} to "
        f"{unit.difference(row['high'])}; ahead for {row['wins']} and behind for {row['losses']} of "
        f"{row['subjects']} subjects; corrected p {probability(row['p_holm'])})."
    )


def one_class_warning(predictions: pd.DataFrame) -> list[str]:
    """A sentence on the pipelines that gave all of a subject's trials one class, or none if there are no such.

    Beating such a pipeline is only beating chance, so the reader must learn of it beside the comparisons.
    """
    classes = predictions.groupby(["pipeline", "subject"], sort=False)[["label", "predicted"]].nunique()
    is_stuck = (classes["predicted"] == 1) & (classes["label"] > 1)
    counts = is_stuck.groupby("pipeline", sort=False).agg(["sum", "size"]).sort_values("sum", ascending=False)
    phrases = [f"{name} ({stuck} of {subjects} subjects)" for name, stuck, subjects in counts.itertuples() if stuck]
    if not phrases:
        return []
    return [f"Some scores come from predicting one class for all of a subject's trials: {listed(phrases)}."]


def answer(title: str, found: pd.DataFrame, summary: pd.DataFrame | None, metric: str, failed: int = 0) -> Answer:
    counts, unit = found["verdict"].value_counts(), Unit(metric)
    clear = [f"{counts[name]} {word}" for name, word in (("better", "helped"), ("worse", "hurt")) if name in counts]
    if found.empty:
        lead = "There are no two pipelines with scores on two subjects or more, so nothing is compared."
    elif len(found) == 1:
        lead = _sentence(found.to_dict("records")[0], unit)
    elif clear:
        lead = f"Of {len(found)} changes to a pipeline, {' and '.join(clear)} beyond chance."
    else:
        lead = f"None of {len(found)} changes to a pipeline is shown to help or hurt."

    ranked = sorted(found.to_dict("records"), key=lambda row: (row["verdict"] == "unclear", -abs(row["difference"])))
    details = [_sentence(row, unit) for row in ranked[:_MOST_LISTED]] if len(found) > 1 else []
    if len(found) > _MOST_LISTED:
        details.append(f"The table of comparisons has all {len(found)}.")
    if len(found) and set(found["test"]) == {"permutation"}:
        # The least p of a permutation test is 1 / 2**subjects, and each pair is tested in both directions.
        needed = math.floor(math.log2(2 * len(found) / LEVEL)) + 1
        if (subjects := found["subjects"].max()) < needed:
            too_few = f"With {subjects} subjects, no result could have passed the test."
            details.insert(0, f"{too_few} Add subjects: it takes at least {needed}.")
    if summary is not None and summary["mean"].notna().any():
        best = summary.loc[summary["mean"].idxmax()]
        highest = unit.score(best["mean"]) + ("%" if unit.is_percent else "")
        details.append(f"The highest mean {METRICS[metric]} is {highest}, from {best['pipeline']}.")
    if failed:
        details.append(f"{failed} scores are missing because their folds failed. No mean or test includes them.")
    return Answer(title, lead, details)
