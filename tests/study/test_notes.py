"""Nothing is lost or passed off as success: what deserves doubt is named, in the terminal and in the report."""

import json
import shutil

import numpy as np
import pytest
from sklearn.dummy import DummyClassifier, DummyRegressor

from jaxalign import AlignmentWarning, InputError, load_weights, report, run_study
from jaxalign.cli.main import main
from jaxalign.config.front_door import read_keywords
from jaxalign.data.sources import load_selection
from tests.own_methods import mdm
from tests.recordings import EVENTS, recording
from tests.toys import changed, cohort, saved

DATA = cohort(subjects=3, trials=16)


def notes_of(folder, capsys, data=DATA, **settings):
    """Those of the study folder, which must all have been printed too."""
    scores = run_study(data, out=folder, **({"model": "csp-lda"} | settings))
    assert set(scores["status"]) == {"ok"}
    notes, printed = json.loads((folder / "config.json").read_text())["data"]["notes"], capsys.readouterr().err
    assert all(note in printed for note in notes)
    return " ".join(notes)


@pytest.mark.parametrize(
    ("settings", "unused"),
    [
        ({"mixup": True, "seeds": 3}, "mixup or seeds"),
        ({"align": "none", "robust": True, "align_by": 8}, "robust or align_by"),
        ({"model": mdm(), "baseline_scale": "none"}, "baseline_scale"),
        ({"finetune_epochs": 3, "context": 5}, "finetune_epochs or context"),
        ({"class_weights": True, "robust": True, "calibration": 4, "epochs": 1000}, None),
        ({"recipe": "best", "align": "euclidean", "mirror": "none"}, None),
    ],
)
def test_settings_without_effect(tmp_path, capsys, settings, unused):
    wanted = f"No pipeline here uses the setting {unused}, so it has no effect." if unused else ""
    assert notes_of(tmp_path, capsys, **settings) == wanted


@pytest.mark.parametrize("level", [0, 7])
def test_a_silent_trial_is_named_and_fails_no_fold(tmp_path, capsys, level):
    X = DATA.X.copy()
    X[20] = level
    notes = notes_of(tmp_path, capsys, changed(DATA, X=X), model="csp-lda,tangent-lr", align="none")
    assert "no signal in trial 20 (subject 2)" in notes


@pytest.mark.slow
def test_a_model_that_predicts_one_class_is_named_in_the_report(tmp_path, capsys):
    notes = notes_of(tmp_path, capsys, model=["csp-lda", DummyClassifier()], align="euclidean")
    assert notes == "DummyClassifier euclidean predicts one class for every trial of subject 1, 2, 3."
    assert notes in report.write_report(tmp_path).read_text("utf-8")


def test_blocks_that_lack_some_classes_are_named_unless_chance_explains_it():
    mixed = cohort(subjects=3, trials=48, classes=4)
    order = np.lexsort([mixed.y, mixed.subject])
    settings = {
        "model": "csp-lda",
        "align": "euclidean",
        "align_by": 24,
        "calibration": 20,
        "progress": False,
        "targets": 1,
    }
    with pytest.warns(AlignmentWarning) as caught:
        run_study(changed(mixed, X=mixed.X[order], y=mixed.y[order]), **settings)
    assert [str(one.message).split(" only some of the classes")[0] for one in caught] == [
        "6 of 6 groups that are aligned together hold",
        "3 of 3 sessions have calibration trials of",
    ]


@pytest.mark.filterwarnings("error::jaxalign.AlignmentWarning")
def test_small_blocks_in_random_order_are_not_named():
    scores = run_study(cohort(subjects=3, trials=48, classes=4), model="csp-lda", align_by=6, progress=False, targets=1)
    assert set(scores["status"]) == {"ok"}


@pytest.mark.slow
def test_the_exit_status_is_1_if_any_fold_failed(tmp_path):
    flags = f"--model tests.toys:Power,csp-lda --align none --learning-rate 1e30 --epochs 3 --out {tmp_path / 'run'}"
    assert main(["run", saved(DATA, tmp_path / "data.npz"), *flags.split()]) == 1


def test_too_many_seeds_are_refused_before_memory_is_spent():
    with pytest.raises(InputError, match="seeds: got 100,000,000, and the limit is"):
        run_study(DATA, model="tests.toys:Power", seeds=10**8, dry_run=True, progress=False)


@pytest.mark.parametrize("name", ["lab [2026]", "back\\slash", "gs:", "a*b ü"])
def test_any_folder_name_works(tmp_path, name):
    settings = {"model": "csp-lda", "align": "none", "targets": 1, "out": tmp_path / name / "run", "progress": False}
    assert run_study(DATA, **settings).equals(run_study(DATA, **settings))


def test_damage_to_any_file_of_the_weights_is_noticed(tmp_path):
    scores = run_study(DATA, model="csp-lda", align="none", targets=1, out=tmp_path / "run", progress=False)
    weights = tmp_path / "run" / scores["weights"][0]
    files = [path.relative_to(weights) for path in weights.rglob("*") if path.is_file() and path.stat().st_size]
    assert len(files) > 4
    for number, name in enumerate(files):
        copy = shutil.copytree(weights, tmp_path / str(number))
        content = bytearray((copy / name).read_bytes())
        content[len(content) // 2] ^= 1
        (copy / name).write_bytes(content)
        with pytest.raises(InputError, match=r"damaged; delete that folder"):
            load_weights(copy)


def test_every_pipeline_on_an_aligned_export_has_seen_all_trials(tmp_path):
    assert main(["align", saved(DATA, tmp_path / "raw.npz"), "--format", "npz", "--out", str(tmp_path / "out")]) == 0
    (export,) = (tmp_path / "out").glob("*.npz")
    scores = run_study(export, model="csp-lda", align="none,euclidean-online", calibration=6)
    assert scores["saw"].unique().tolist() == [
        "all unlabelled trials",
        "unlabelled calibration trials and all unlabelled trials",
    ]


def test_a_regressor_is_no_model():
    with pytest.raises(InputError, match="is a regressor"):
        run_study(DATA, model=DummyRegressor())


def test_failed_folds_are_named(capsys):
    only_one_class_has_signal = changed(DATA, X=DATA.X * DATA.y[:, None, None])
    run_study(only_one_class_has_signal, model="csp-lda", align="none")
    assert "csp-lda none failed for 3 sessions" in capsys.readouterr().err


@pytest.mark.parametrize(("recipe", "band"), [("erp", [1, 24]), ("ssvep", [7, 45]), ("motor", [8, 32])])
def test_a_recipe_gives_recordings_its_paradigm_and_leaves_ready_trials_alone(recipe, band):
    study, _ = read_keywords({"recipe": recipe, "events": EVENTS})
    assert load_selection(recording(), study).preprocessing["band"] == band
    assert np.array_equal(load_selection(DATA, read_keywords({"recipe": recipe})[0]).X, DATA.X)
