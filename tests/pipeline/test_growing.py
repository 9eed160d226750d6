"""A study folder grows, and never scores edited code with old weights."""

import json

import numpy as np
import optax
import pytest

from jaxalign import InputError, report, run_study
from jaxalign.pipeline.model import OneStepModel
from jaxalign.storage.store import Store
from jaxalign.training.trainer import Trainer
from tests.own_methods import mdm, whiten
from tests.toys import Power, changed, cohort

DATA = cohort(subjects=3, trials=16)


@pytest.fixture
def fitted(monkeypatch):
    """The keys of the jobs that were fitted, in networks and in other models."""
    keys = []

    def counting(method):
        def fit(self, data, jobs, *rest):
            keys.extend(jobs)
            return method(self, data, jobs, *rest)

        return fit

    monkeypatch.setattr(Trainer, "results", counting(Trainer.results))
    for_each = OneStepModel.for_each
    monkeypatch.setattr(
        OneStepModel, "for_each", lambda self, jobs, work: keys.extend(jobs) or for_each(self, jobs, work)
    )
    return keys


def study(folder, data=DATA, **settings):
    return run_study(data, out=folder, **({"progress": False} | settings))


def files_of(folder):
    """The defaults are those that the first command left open, so a grown folder has others."""
    config = json.loads((folder / "config.json").read_text()) | {"defaults": None}
    return {path.name: path.read_bytes() for path in folder.glob("*.csv")} | {"config": config}


@pytest.mark.slow
def test_it_trains_only_what_is_missing_and_equals_a_fresh_run(tmp_path, fitted):
    settings = {"model": {"net": Power()}, "align": ["none"], "targets": "1", "epochs": 2, "calibration": 4}
    steps = [
        ({}, 1),
        ({"seeds": 2}, 1),
        ({"targets": "1,3"}, 2),
        ({"model": {"mdm": mdm(), "net": Power(), "csp-lda": "csp-lda"}}, 4),
        ({"align": ["none", {"mine": whiten}]}, 8),
        ({"align": ["none", {"mine": whiten}, "adabn"], "combine": True}, 0),
        ({"align": ["none", {"mine": whiten}, "adabn", "mine-online"]}, 2),  # the estimator alone is fitted again
        ({"targets": None}, 8),
        ({}, 0),
    ]
    for more, count in steps:
        fitted.clear()
        study(tmp_path / "grown", **(settings := settings | more))
        assert len(fitted) == count, more
    study(tmp_path / "fresh", **settings)
    assert files_of(tmp_path / "grown") == files_of(tmp_path / "fresh")


def test_it_grows_by_a_stream_and_says_when_fewer_trials_are_scored(tmp_path, fitted, capsys):
    data = cohort(subjects=3, trials=30)
    study(tmp_path, data, model="csp-lda")
    scores = study(
        tmp_path,
        data,
        model="csp-lda",
        align="none,euclidean,euclidean-online,adaptive",
        stream="running",
        progress=True,
    )
    assert (len(fitted), set(scores["trials"]), scores["pipeline"].nunique()) == (6, {6}, 4)
    assert "The first 24 trials of each session now calibrate" in capsys.readouterr().err


@pytest.mark.parametrize(
    "fewer", [{"model": "tangent-lr"}, {"align": "none"}, {"targets": 1}, {"seeds": 1}, {"combine": False}]
)
def test_it_refuses_to_drop_results(tmp_path, fewer):
    settings = {"model": "csp-lda", "seeds": 2, "combine": True}
    study(tmp_path, **settings)
    before = files_of(tmp_path)
    with pytest.raises(InputError, match="name the old and the new together"):
        study(tmp_path, **(settings | fewer))
    assert files_of(tmp_path) == before


def test_results_stay_readable_if_growing_is_interrupted(tmp_path, monkeypatch):
    scores = study(tmp_path, model="csp-lda")
    with monkeypatch.context() as patch:
        patch.setattr(Store, "finish", lambda *_: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            study(tmp_path, model="csp-lda,tangent-lr")
    assert report.read_scores(tmp_path)["accuracy"].equals(scores["accuracy"])
    assert study(tmp_path, model="csp-lda").equals(scores)


def shrunk(share):
    return lambda trials: (1 - share) * whiten(trials) + share * np.eye(4)


def test_edited_code_is_trained_again_and_the_rest_is_kept(tmp_path, fitted, capsys):
    def run(share, folder=tmp_path / "edited"):
        fitted.clear()
        return study(folder, model=["csp-lda", mdm()], align={"none": "none", "mine": shrunk(share)}, progress=True)

    first = run(0.1)
    edited = run(0.9)
    assert len(fitted) == 6
    assert (
        "The code of csp-lda mine, Pipeline mine is not known to be that of the stored study" in capsys.readouterr().err
    )
    run(0.9, tmp_path / "fresh")
    assert files_of(tmp_path / "edited") == files_of(tmp_path / "fresh")
    assert run(0.1).equals(first)
    assert not fitted
    assert not set(first["weights"]) >= set(edited["weights"])


@pytest.mark.slow
def test_an_edited_optimiser_trains_the_networks_again(tmp_path, fitted):
    for rate, count in ((0.1, 2), (0.1, 0), (0.2, 1)):
        fitted.clear()
        study(tmp_path, model=[Power(), "csp-lda"], align="none", targets=1, epochs=1, optimiser=optax.lion(rate))
        assert len(fitted) == count


def test_a_name_that_stands_for_another_built_in_model_is_trained_again(tmp_path):
    study(tmp_path / "edited", model={"baseline": "csp-lda"})
    for name in ("edited", "fresh"):
        study(tmp_path / name, model={"baseline": "tangent-lr"})
    edited = files_of(tmp_path / "edited")
    fresh = files_of(tmp_path / "fresh")
    config = edited.pop("config")
    del config["arguments"]["model csp-lda"]  # they stay, as its weights do
    assert config == fresh.pop("config")
    assert edited == fresh


UNEQUAL = changed(DATA, y=(np.arange(48) % 4 == 1).astype(int))


@pytest.mark.parametrize(
    ("first", "second", "pipelines"),
    [
        ({}, {"class_weights": True}, 4),
        ({}, {"epochs": 5}, 2),
        ({"targets": "1-2"}, {"targets": "2-3"}, 2),
        ({"align": {"mine": shrunk(0.1)}, "targets": 1}, {"align": {"mine": shrunk(0.2)}, "targets": 2}, 2),
        ({"align": {"mine": shrunk(0.1)}}, {"align": [{"mine": shrunk(0.1)}, "none"]}, 2),
        ({"align": {"a": "euclidean"}}, {"align": {"a": "riemannian"}}, 2),
    ],
)
def test_a_join_keeps_what_differs_and_merges_what_does_not(tmp_path, first, second, pipelines):
    for name, settings in (("a", first), ("b", second)):
        study(tmp_path / name, UNEQUAL, model="csp-lda", **settings)
    assert report.read_scores([tmp_path / "a", tmp_path / "b"])["pipeline"].nunique() == pipelines


def test_a_join_keeps_results_that_differ_for_no_known_reason(tmp_path):
    for name, weights in (("a", False), ("b", True)):
        study(tmp_path / name, UNEQUAL, model="csp-lda", align="none", class_weights=weights)
    config = json.loads((tmp_path / "b/config.json").read_text())
    config["settings"]["class_weights"] = False
    (tmp_path / "b/config.json").write_text(json.dumps(config))
    names = report.read_scores([tmp_path / "a", tmp_path / "b"])["pipeline"].unique().tolist()
    assert names == [f"csp-lda none [as in {tmp_path / name}]" for name in "ab"]


def test_its_first_online_pipeline_may_set_the_calibration(tmp_path):
    study(tmp_path, DATA, model="csp-lda")
    settings = {"model": "csp-lda", "align": "none,euclidean,euclidean-online"}
    assert set(study(tmp_path, DATA, calibration=6, **settings)["trials"]) == {10}
    with pytest.raises(InputError, match="calibration was 6"):
        study(tmp_path, DATA, calibration=8, **settings)
