"""The answer in words: what helped, by how much, and how sure that is."""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import pandas as pd

from jaxalign.config.metrics import METRICS, direction_of
from jaxalign.data.naming import listed
from jaxalign.report.primary import EXPLORATORY, Pair, is_among, primary_of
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


class Words(NamedTuple):
    """What an answer calls its comparisons, and their outcomes."""

    comparisons: str
    better: str
    worse: str
    any_outcome: str


CHANGES = Words("changes to a pipeline", "helped", "hurt", "is shown to help or hurt")
"""For pipelines that differ in one part."""

COMPARISONS = Words("comparisons", "came out ahead", "came out behind", "shows a difference")


def _one_family(scores: pd.DataFrame, metric: str, pairs: Sequence[Pair], dataset: str) -> pd.DataFrame:
    tests = compare(scores, metric, pairs=[*pairs, *(pair[::-1] for pair in pairs)])
    tests = tests[tests["dataset"] == dataset]
    by_pair = {(row["pipeline"], row["baseline"]): row for row in tests.to_dict("records")}
    rows = []
    for pair in (pair for pair in pairs if pair in by_pair):
        is_ahead = direction_of(metric) * by_pair[pair]["difference"] >= 0
        seen = by_pair[pair if is_ahead else pair[::-1]]
        verdict = "better" if is_ahead else "worse"
        if seen["p_holm"] >= LEVEL:
            verdict = "unclear"
        rows.append(by_pair[pair] | {"p": seen["p"], "p_holm": seen["p_holm"], "verdict": verdict})
    return pd.DataFrame(rows, columns=[*tests.columns, "verdict"])


def findings(scores: pd.DataFrame, metric: str, pairs: Sequence[Pair], dataset: str) -> pd.DataFrame:
    """The pairs, each tested in both directions and corrected as one family. `p` is of the direction that was seen.

    If the scores have primary comparisons, those come first as a family of their own, which the column `family` names.
    """
    primary, family = primary_of(scores, dataset)
    if not primary:
        return _one_family(scores, metric, pairs, dataset)
    others = [pair for pair in pairs if not is_among(pair, primary)]
    tables = [
        _one_family(scores, metric, primary, dataset).assign(family=family),
        _one_family(scores, metric, others, dataset).assign(family=EXPLORATORY),
    ]
    return pd.concat([table for table in tables if len(table)] or tables[:1], ignore_index=True)


def _sentence(row: dict[str, Any], unit: Unit, words: Words) -> str:
    outcome = {"better": words.better, "worse": words.worse, "unclear": "not shown to differ"}[row["verdict"]]
    opening = f"{row['family']}, {outcome}" if "family" in row else outcome
    side = "below" if row["difference"] < 0 else "above"
    size = unit.score(abs(row["difference"])) + (" points" if unit.is_percent else "")
    return (
        f"{opening.capitalize()}: {row['pipeline']} is {size} {side} {row['baseline']} (95% interval "
        f"{unit.difference(row['low'])} to {unit.difference(row['high'])}; ahead for {row['wins']} and behind for "
        f"{row['losses']} of {row['subjects']} subjects; corrected p {probability(row['p_holm'])})."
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


def _lead(found: pd.DataFrame, unit: Unit, words: Words) -> str:
    """Of one family."""
    if found.empty:
        return "There are no two pipelines with scores on two subjects or more, so nothing is compared."
    if len(found) == 1:
        return _sentence(found.to_dict("records")[0], unit, words)
    what = f"{found['family'].iloc[0]} {words.comparisons}" if "family" in found else words.comparisons
    counts = found["verdict"].value_counts()
    outcomes = {"better": words.better, "worse": words.worse}
    clear = [f"{counts[verdict]} {outcome}" for verdict, outcome in outcomes.items() if verdict in counts]
    if clear:
        return f"Of {len(found)} {what}, {' and '.join(clear)} beyond chance."
    return f"None of {len(found)} {what} {words.any_outcome}."


def _too_few_subjects(found: pd.DataFrame) -> Iterator[str]:
    """The least p of a permutation test is 1 / 2**subjects, and each pair of the family is tested both ways."""
    if set(found["test"]) == {"permutation"}:
        needed = math.floor(math.log2(2 * len(found) / LEVEL)) + 1
        subjects = found["subjects"].max()
        if subjects < needed:
            too_few = f"With {subjects} subjects, no result could have passed the test."
            yield f"{too_few} Add subjects: it takes at least {needed}."


def _clearest(found: pd.DataFrame, unit: Unit, words: Words) -> list[str]:
    ranked = sorted(found.to_dict("records"), key=lambda row: (row["verdict"] == "unclear", -abs(row["difference"])))
    return [_sentence(row, unit, words) for row in ranked[:_MOST_LISTED]]


def answer(
    title: str, found: pd.DataFrame, summary: pd.DataFrame | None, metric: str, failed: int = 0, words: Words = CHANGES
) -> Answer:
    """The first family of `found` leads."""
    unit = Unit(metric)
    leading = found
    if "family" in found and len(found):
        words = COMPARISONS
        leading = found[found["family"] == found["family"].iloc[0]]
    others = found.iloc[len(leading) :]
    details = list(_too_few_subjects(leading))
    if len(leading) > 1:
        details += _clearest(leading, unit, words)
    details += _clearest(others, unit, words)
    if max(len(leading), len(others)) > _MOST_LISTED:
        details.append(f"The table of comparisons has all {len(found)}.")
    if summary is not None and summary["mean"].notna().any():
        best = summary.loc[(direction_of(metric) * summary["mean"]).idxmax()]
        extreme = "highest" if direction_of(metric) > 0 else "lowest"
        score = unit.score(best["mean"]) + ("%" if unit.is_percent else "")
        details.append(
            f"The {extreme} mean {METRICS[metric].removeprefix('mean ')} is {score}, from {best['pipeline']}."
        )
    if failed:
        details.append(f"{failed} scores are missing because their folds failed. No mean or test includes them.")
    return Answer(title, _lead(leading, unit, words), details)
