"""The report's sections on labels that belong to people, and on labels that are numbers."""

from collections.abc import Iterator
from functools import partial

import pandas as pd

from jaxalign.config.metrics import METRICS, TRAINING_MEAN
from jaxalign.report.answer import LEVEL
from jaxalign.report.people import PERMUTATIONS
from jaxalign.report.plots import numbers as plots
from jaxalign.report.plots.style import MOST_PANELS
from jaxalign.report.sheets import COUNT, PIPELINE, Columns, Section, Sheet, probability
from jaxalign.report.statistics import predicts_numbers
from jaxalign.report.units import Unit


def beyond_chance(tests: pd.DataFrame) -> str:
    """The answer of `chance_test` in words."""
    best = tests.sort_values(["p_holm", "score"], ascending=[True, False]).iloc[0]
    unit = Unit(best["metric"])
    passed = (tests["p_holm"] < LEVEL).sum()
    verdict = "predicts the labels of new people beyond chance"
    if not passed:
        verdict = "is not shown to predict the labels of new people"
    opening = f"{best['pipeline']} {verdict}"
    if len(tests) > 1:
        opening = f"Of {len(tests)} pipelines, {passed} predicted new people's labels beyond chance. "
        opening += f"The clearest is {best['pipeline']}"
    score = unit.score(best["score"]) + ("%" if unit.is_percent else "")
    caveat = ""
    if not passed and len(tests) * best["p_if_perfect"] >= LEVEL:
        caveat = " With so few people, not even a perfect prediction would pass."
    return (
        f"{opening} ({METRICS[best['metric']]} {score} over {best['subjects']} people; corrected p "
        f"{probability(best['p_holm'])}).{caveat}"
    )


def against_chance(tests: pd.DataFrame) -> Section:
    unit = Unit(tests["metric"].iloc[0])
    columns: Columns = {
        **PIPELINE,
        "subjects": ("people", COUNT),
        "score": (unit.title, unit.score),
        "chance": ("under permutation", unit.score),
        "p": ("p", probability),
        "p_holm": ("corrected p", probability),
    }
    caption = (
        f"The labels were permuted {PERMUTATIONS:,} times among the people of each fold. The spread of those scores "
        "was widened by the root of 2, since each person also trains the models that test the others."
    )
    return Section("Against chance", caption, Sheet("chance", tests, columns))


def each_person(scores: pd.DataFrame) -> Section:
    form = Unit("mae").score if predicts_numbers(scores) else str
    columns: Columns = {
        **PIPELINE,
        "seed": ("seed", COUNT),
        "subject": ("subject", str),
        "trials": ("trials", COUNT),
        "label": ("label", form),
        "predicted": ("predicted", form),
    }
    caption = "A person's prediction comes from the mean output for their trials."
    return Section("Person by person", caption, Sheet("people", scores[list(columns)], columns), folded=True)


def predicted_against_true(table: pd.DataFrame) -> Iterator[Section]:
    """`table` has a row for each trial, or for each person."""
    pipelines = table.loc[table["predicted"].notna() & (table["model"] != TRAINING_MEAN), "pipeline"].unique().tolist()
    if not pipelines:
        return
    caption = f"A point is a {'trial' if 'trial' in table else 'person'}. On the dashed line, a prediction is exact."
    if len(pipelines) > MOST_PANELS:
        caption += f" The first {MOST_PANELS} pipelines are drawn."
    drawn = partial(plots.predicted, table, order=pipelines[:MOST_PANELS])
    yield Section("Predicted against true", caption, None, {"predicted": drawn})
