"""recipe_search.py: who chooses, who judges, and what passes."""

import jax
import numpy as np
import pandas as pd
import pytest

from jaxalign.config.front_door import outline_of, read_keywords
from tests.toys import cohort


@pytest.fixture
def script(load_script):
    return load_script("recipe_search")


def test_every_candidate_is_a_study_with_a_vote(script):
    for paradigm in script.PARADIGMS.values():
        for options in paradigm.candidates.values():
            assert outline_of(read_keywords({"recipe": paradigm.recipe, **options})[0]).combination is not None


def test_the_best_candidate_and_the_best_quick_one_are_chosen(script):
    figures = {script.TODAY: (70, 10), "best": (74, 30), "second": (73, 9), "quick": (69, 5), "quicker": (60, 1)}
    outcomes = {name: script.Outcome(pd.Series([score]), seconds) for name, (score, seconds) in figures.items()}
    assert script.chosen(outcomes) == ["best", "quick"]


@pytest.mark.parametrize(
    ("gain", "seconds", "passes"), [(1.1, 50, True), (0.9, 6, False), (-0.4, 5, True), (-0.6, 1, False)]
)
def test_a_candidate_passes_by_a_gain_or_by_half_the_time(script, gain, seconds, passes):
    today = script.Outcome(pd.Series([60.0, 70.0]), 10)
    candidate = script.Outcome(today.scores + gain + [-1, 1], seconds)
    assert script.verdict(candidate, today).endswith("passes" if passes else "fails")


def test_the_judges_score_only_what_the_choosers_chose(script, labelled, load_script, monkeypatch, tmp_path):
    def run_study(data, out=None, **settings):
        if out is not None:
            out.mkdir(parents=True)
            labelled.run_study(data, out, **settings)

    monkeypatch.setattr("jaxalign.run_study", run_study)
    monkeypatch.setattr(script, "read_scores", labelled.read_scores)
    monkeypatch.setattr(script, "chosen", lambda outcomes: ["shrunk"])
    monkeypatch.setattr(load_script("results_data"), "load", lambda dataset, _: cohort())
    labelled.describe = lambda data, study: str(study.align)
    script.main(["ssvep", "--out", str(tmp_path)])
    targets = [settings["targets"] for _, settings in labelled.calls]
    assert targets == ["1,2"] * len(script.PARADIGMS["ssvep"].candidates) + ["3,4"] * 2


def test_a_shift_moves_each_trial_by_up_to_five_samples(load_script):
    x = np.broadcast_to(np.arange(30.0), (200, 2, 30))
    shifted, _ = load_script("recipe_candidates").shift(jax.random.key(0), x, None)
    assert set(np.asarray(shifted[:, 0, 15] - 15)) == set(range(-5, 6))
