"""Pipelines with settings of their own give what each would give in a study by itself."""

import json

import numpy as np
import pytest

from jaxalign import Decoder, InputError, Method, Pipeline, run_study
from jaxalign.results.tables import read_table
from jaxalign.storage.store import Store
from tests.own_methods import PowerNNX, ToAPower, predictions_of
from tests.toys import Power, cohort

DATA = cohort(subjects=3, trials=16, ch_names=["C3", "C4", "Cz", "Pz"])


def study(folder, **settings):
    return run_study(DATA, out=folder, progress=False, targets=1, **settings)


@pytest.fixture
def trained(monkeypatch):
    keys = []
    finish = Store.finish
    monkeypatch.setattr(Store, "finish", lambda store, key, result: keys.append(key) or finish(store, key, result))
    return keys


def assert_each_is_as_alone(model, each, **common):
    pipelines = [Pipeline(model, label=label, **settings) for label, settings in each.items()]
    together, _ = predictions_of(DATA, pipelines=pipelines, targets=1, **common)
    for label, settings in each.items():
        alone, _ = predictions_of(DATA, model=model, targets=1, **common | settings)
        np.testing.assert_allclose(together[label], *alone.values(), atol=1e-6, err_msg=label)
    assert len({found.round(5).tobytes() for found in together.values()}) == len(each)


def test_classical_pipelines_differ_in_any_setting():
    each = {
        "plain": {},
        "groups": {"align_by": 8},
        "mirror": {"mirror": "0=1"},
        "shrunk": {"shrinkage": 0.5},
    }
    assert_each_is_as_alone("tangent-lr", each, align="euclidean")


@pytest.mark.slow
def test_networks_differ_in_any_setting():
    """None of these settings is in the origin of a job, so only its name keeps two such pipelines apart."""
    each = {
        "plain": {},
        "epochs": {"epochs": 3},
        "decay": {"weight_decay": 1.0},
        "smoothing": {"label_smoothing": 0.3},
        "probe": {"finetune": "probe"},
        "longer probe": {"finetune": "probe", "finetune_epochs": 4},
    }
    assert_each_is_as_alone(Power(), each, align="none", epochs=2, finetune_epochs=2, calibration=4)


def test_the_folder_records_each_pipeline_and_grows(tmp_path, trained):
    own = Method(ToAPower(), description="a power of the covariance", citation="Unpublished")
    ours = Pipeline("tangent-lr(c=0.5)", own, label="ours", robust=True)
    plain = Pipeline("tangent-lr")
    study(tmp_path, pipelines=[ours, plain], primary=ours)
    config = json.loads((tmp_path / "config.json").read_text())
    record = config["pipelines"]["ours"]
    assert record["arguments"] == {"model": {"c": 0.5}, "align": {"alpha": 0.5}}
    assert (record["changed"], record["settings"]["robust"], config["settings"]["primary"]) == (
        ["model.c"],
        True,
        ["ours"],
    )
    assert record["described"]["align"]["citation"] == "Unpublished"

    trained.clear()
    scores = study(tmp_path, pipelines=[ours, plain, Pipeline("tangent-lr", align_by=8)])
    assert scores["pipeline"].tolist() == ["ours", "tangent-lr euclidean", "tangent-lr euclidean [align_by 8]"]
    assert len(trained) == 1
    study(tmp_path, pipelines=[ours, plain, Pipeline("tangent-lr", align_by=8)], primary="tangent-lr euclidean")
    assert json.loads((tmp_path / "config.json").read_text())["planned"] == ["ours vs tangent-lr euclidean"]
    with pytest.raises(InputError, match="would drop: the pipeline ours has other settings now"):
        study(tmp_path, pipelines=[Pipeline("tangent-lr(c=0.5)", own, label="ours"), plain])


def test_a_study_of_lists_grows_by_a_listed_pipeline(tmp_path, trained):
    study(tmp_path, model="tangent-lr", align="euclidean-online", calibration=4)
    pipelines = [Pipeline("tangent-lr", "euclidean-calibrated"), Pipeline("tangent-lr", "scale")]
    with pytest.raises(InputError, match="tangent-lr euclidean-online is missing"):
        study(tmp_path, pipelines=pipelines[1], calibration=4)
    study(tmp_path, pipelines=pipelines, calibration=4)
    assert [key.split("_")[1] for key in trained] == ["euclidean", "scale"]


def test_a_sweep_of_an_argument_trains_the_other_pipelines_once(tmp_path, trained):
    scores = study(tmp_path, model="tangent-lr", align=["scale", ToAPower()], sweep={"align.alpha": [0.1, 0.4]})
    assert scores["align.alpha"].tolist() == ["", "0.1", "0.4"]
    assert len(trained) == 3


def test_combine_within_each_alignment():
    found, _ = predictions_of(
        DATA, model="tangent-lr,tangent-lr(c=0.01)", align="none,scale", combine="alignment", targets=1
    )
    for name in ("none", "scale"):
        mean = (found[f"tangent-lr {name}"] + found[f"tangent-lr(c=0.01) {name}"]) / 2
        np.testing.assert_allclose(found[f"combined {name}"], mean, atol=1e-6)
    assert "combined" not in found


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"pipelines": [Pipeline("mdm")], "primary": "mine"}, "unknown pipeline 'mine'"),
        ({"model": "csp-lda(filters=5)"}, "5 filters for 4 channels"),
        ({"pipelines": [Pipeline("mdm")], "model": "csp-lda"}, "model would have no effect"),
        ({"pipelines": [Pipeline("mdm"), Pipeline("mdm", "mcc")]}, "'mdm mcc' cannot run, since mcc needs a network"),
    ],
)
def test_refusals_come_before_anything_is_written(tmp_path, settings, message):
    with pytest.raises(InputError, match=message):
        study(tmp_path / "study", **settings)
    assert not (tmp_path / "study").exists()


@pytest.mark.parametrize(
    ("pipeline", "code"),
    [
        (Pipeline("tangent-lr(c=0.1)", "partial(share=0.2)"), {}),
        (Pipeline("tangent-lr", ToAPower(), search={"align.alpha": [0.1, 0.3]}), {"align": ToAPower}),
        (Pipeline("tangent-lr", ToAPower(0.2)), {"align": ToAPower}),
        pytest.param(
            Pipeline(Method(PowerNNX, {"width": 3}), "none", epochs=2), {"model": PowerNNX}, marks=pytest.mark.slow
        ),
    ],
    ids=["built in", "searched", "instance", "own network"],
)
def test_a_fitted_pipeline_is_a_fold_of_its_study_and_keeps_its_arguments(tmp_path, pipeline, code):
    study(tmp_path / "study", pipelines=pipeline)
    wanted = read_table(tmp_path / "study/predictions.csv")["p_1"]
    decoder = pipeline.fit(DATA[DATA.subject != "1"], fold_name="1", out=tmp_path / "decoder", progress=False)
    opened = Decoder.load(tmp_path / "decoder", **code)
    for one in (decoder, opened):
        np.testing.assert_allclose(one.predict(DATA[DATA.subject == "1"])["p_1"], wanted, atol=1e-4)
    assert opened.methods == decoder.methods != []
