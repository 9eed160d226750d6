"""Study folders of each released format keep opening. Never write the stored folders again: add one for a new format.

`stored/format-1` is a finished run on simulated trials, with one fold's checkpoint from after its second epoch.
"""

import shutil
from pathlib import Path

import numpy as np
import pytest

from jaxalign import load, load_weights, run_study
from jaxalign.models import EEGNet
from jaxalign.report import read_curves, read_scores
from jaxalign.results.tables import read_table
from jaxalign.storage.store import Store
from jaxalign.training import predict

STORED = Path(__file__).parent / "stored"
SETTINGS = {"model": "eegnet,csp-lda", "align": "none", "epochs": 4, "progress": False, "checkpoint_seconds": 0}


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(STORED / "format-1", tmp_path / "run")


def test_its_weights_give_its_predictions(folder):
    trials, row = load(STORED / "simulated.npz"), read_scores(folder).iloc[0]
    wanted = read_table(folder / "predictions.csv").query("subject == '1' and model == 'eegnet'")
    found = predict(EEGNet(), load_weights(folder / row["weights"]), trials.X[wanted["trial"]])
    np.testing.assert_allclose(found, wanted[["p_0", "p_1"]], atol=1e-4)


@pytest.mark.slow
def test_it_resumes_from_its_checkpoint(folder, monkeypatch):
    scores, curves, epochs = read_scores(folder), read_curves(folder), []
    (checkpoint,) = folder.glob("checkpoints/*")
    shutil.rmtree(folder / "weights" / checkpoint.stem)
    (folder / "scores.csv").unlink()
    monkeypatch.setattr(Store, "reached", lambda self, key, epoch: epochs.append(epoch))
    resumed = run_study(STORED / "simulated.npz", out=folder, **SETTINGS)
    assert epochs == [3]
    np.testing.assert_allclose(resumed["accuracy"], scores["accuracy"])
    np.testing.assert_allclose(read_curves(folder)["train_loss"], curves["train_loss"], rtol=1e-3)
