import importlib
import random
from pathlib import Path

import pandas as pd
import pytest

import jaxalign
from jaxalign.config.front_door import outline_of, read_keywords


@pytest.fixture
def load_script(monkeypatch):
    """Imports a module of experiments/ by its name. No report is drawn, and nothing can be downloaded."""
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "experiments")
    monkeypatch.setattr("jaxalign.study.run.write_report", lambda _: None)
    monkeypatch.setattr("moabb.datasets.download.retrieve", lambda url, *_, **__: pytest.fail(f"would fetch {url}"))
    return importlib.import_module


class LabelledStudies:
    """Stands in for `run_study` and `read_scores`, and trains nothing.

    Each score is seeded by what it belongs to, so a figure shows which dataset, study and pipeline it came from.
    """

    subjects = ("1", "2", "3", "4")

    def __init__(self):
        self.calls, self.scores = [], {}
        self.describe = lambda data, study: data
        self.sessions = lambda data: 1

    @staticmethod
    def score(origin, pipeline, subject, source=""):
        return random.Random(repr((origin, pipeline, subject, source))).uniform(0.2, 0.9)

    def mean(self, origin, pipeline, subjects=subjects):
        return sum(self.score(origin, pipeline, subject) for subject in subjects) / len(subjects)

    def run_study(self, data, out, placement=None, **settings):
        self.calls.append((data, settings))
        study = read_keywords(settings)[0]
        pipelines = [spec.columns for spec in outline_of(study).pipelines] + [{"pipeline": "combined"}] * study.combine
        origin = self.describe(data, study)
        rows = []
        for names in pipelines:
            for subject in study.targets or self.subjects:
                is_individual = settings.get("protocol") == "individual" and names["variant"] == "plain"
                for source in [other for other in self.subjects if other != subject] if is_individual else [""]:
                    score = self.score(origin, names["pipeline"], subject, source)
                    row = names | {"dataset": "any", "subject": subject, "fold": subject, "source": source}
                    row |= {"status": "ok", "accuracy": score, "balanced_accuracy": score / 2, "roc_auc": 1 - score}
                    rows += [row | {"session": session} for session in range(self.sessions(data))]
        self.scores[out] = pd.DataFrame(rows)

    def read_scores(self, folder):
        return self.scores[folder]


@pytest.fixture
def labelled(load_script, monkeypatch):
    studies = LabelledStudies()
    monkeypatch.setattr(jaxalign, "run_study", studies.run_study)
    for module in ("reproduce_tables", "results_tables"):
        monkeypatch.setattr(load_script(module), "read_scores", studies.read_scores)
    return studies
