"""Classical models that learn from the labels of the target's calibration trials."""

import numpy as np
import pytest
from pyriemann.classification import MDM
from pyriemann.estimation import Covariances
from pyriemann.transfer import TLRotate, encode_domains
from scipy.stats import ortho_group
from sklearn.pipeline import make_pipeline

import jaxalign
from jaxalign.results.tables import read_table
from tests.toys import Power, changed, cohort

PLAIN = cohort(subjects=3, trials=32, times=128)
TURNS = ortho_group.rvs(4, 3, random_state=1)
TURNED = changed(PLAIN, X=np.repeat(TURNS, 32, 0) @ PLAIN.X)
SETTINGS = {"align": "euclidean", "align_by": "session", "calibration": 12, "progress": False}
CALIBRATES, SCORED = np.arange(96) >= 64, np.arange(76, 96)
CALIBRATES[SCORED] = False


def predictions(trials, folder, **settings):
    jaxalign.run_study(trials, out=folder, targets="3", **(SETTINGS | settings))
    return read_table(folder / "predictions.csv").set_index(["pipeline", "trial"])["p_1"].unstack(0)


@pytest.mark.slow
def test_refit_and_rpa_give_the_predictions_of_pyriemann(tmp_path):
    models = {"ours": "mdm", "theirs": make_pipeline(Covariances("oas"), MDM())}
    found = predictions(TURNED, tmp_path, model=models, finetune="refit,rpa")
    covariances = Covariances("oas").transform(np.asarray(jaxalign.align(TURNED.X, TURNED.subject), float))
    trains = (TURNED.subject != "3") | CALIBRATES
    known, y = covariances[trains], TURNED.y[trains]
    rotated = TLRotate("3", maxiter=100).fit_transform(*encode_domains(known, y, TURNED.subject[trains]))
    for variant, matrices in (("refit", known), ("rpa", rotated)):
        wanted = MDM().fit(matrices, y).predict_proba(covariances[SCORED])[:, 1]
        for model in models:
            np.testing.assert_allclose(found[f"{model} euclidean {variant}"], wanted, atol=5e-3)


def test_rpa_undoes_a_rotation_that_whitening_leaves():
    scores = jaxalign.run_study(TURNED, model="csp-lda", finetune="none,rpa", **SETTINGS)
    means = scores.groupby("variant")["accuracy"].mean()
    assert means["rpa"] > 0.95 > 0.8 > means["plain"]
    assert set(scores.query("variant == 'rpa'")["saw"]) == {"all unlabelled trials and labelled calibration trials"}


@pytest.mark.parametrize("settings", [{"finetune": "refit,rpa"}, {"finetune": "refit", "finetune_on": "target"}])
def test_only_the_labels_of_calibration_trials_count(settings, tmp_path):
    def with_flipped(rows, name):
        y = PLAIN.y.copy()
        y[rows] = 1 - y[rows]
        return predictions(changed(PLAIN, y=y), tmp_path / name, model="mdm", **settings)

    before = with_flipped([], "before")
    np.testing.assert_array_equal(with_flipped(SCORED, "scored"), before)
    assert ((with_flipped(CALIBRATES, "calibration") - before).abs().max() > 1e-3).all()


def test_pipelines_that_cannot_use_it_are_left_out_with_a_note(capsys):
    settings = SETTINGS | {"align": "none,euclidean", "finetune": "none,rpa", "progress": True, "epochs": 1}
    scores = jaxalign.run_study(PLAIN, model=["mdm", Power()], targets="1", **settings)
    assert scores.query("variant == 'rpa'")["pipeline"].tolist() == ["mdm euclidean rpa"]
    notes = capsys.readouterr().err
    assert "rpa rotates whitened trials" in notes
    assert "Left out for Power, since it needs a classical model: rpa." in notes
