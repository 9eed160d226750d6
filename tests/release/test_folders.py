"""The study folders of release 0.1.0 open, and resume to the results of an unbroken run."""

import shutil

import numpy as np
import pytest

from jaxalign import load_weights
from jaxalign.models import EEGNet
from jaxalign.report import read_curves, read_scores
from jaxalign.training import predict
from tests.release.comparing import assert_close, assert_same_run, assert_same_table
from tests.release.folders import CHECKPOINT_MARKER, FINISHED_MARKER, FOLDERS, run_in_folder
from tests.release.storage import simulated_trials, stored_tables, tables_in, unpack, with_plain_folds

pytestmark = pytest.mark.usefixtures("blank_figures")

PROBABILITIES = ["p_left_hand", "p_right_hand"]
BUILT_IN_NETWORKS = ("eegnet", "eegnet-fine-tuning", "eegnet-adam")
WITH_NETWORKS = (*BUILT_IN_NETWORKS, "own-network")


def released_tables(name):
    return stored_tables(f"folders/{name}-finished")


def weight_files(folder):
    return {path: path.read_bytes() for path in folder.glob("weights/**/*") if path.is_file()}


def without_markers(tables):
    """The markers stand in the first epoch, so it is left out of the curves."""
    return tables | {"curves": tables["curves"].query("epoch > 1")}


@pytest.mark.parametrize("name", FOLDERS)
def test_the_scores_are_read(name, tmp_path):
    folder = unpack(f"folders/{name}-finished", tmp_path)
    assert_same_table(read_scores(folder), released_tables(name)["scores"], "scores")


@pytest.mark.parametrize("name", WITH_NETWORKS)
def test_the_curves_are_read_and_the_weights_hold_them(name, tmp_path):
    folder = unpack(f"folders/{name}-finished", tmp_path)
    curves = with_plain_folds(released_tables(name)["curves"])
    assert_same_table(read_curves(folder), curves, "curves")
    results = [load_weights(folder / path) for path in set(read_scores(folder)["weights"])]
    losses = np.concatenate([result.curve[:, 0] for result in results])
    assert_close(np.sort(losses), np.sort(curves["train_loss"]), "the curves in the weights")


def test_the_weights_of_classical_models_open(tmp_path):
    folder = unpack("folders/classical-finished", tmp_path)
    for path in set(read_scores(folder)["weights"]):
        result = load_weights(folder / path)
        assert result.variables
        assert not result.failed


def test_the_weights_of_a_network_give_its_predictions(tmp_path):
    folder = unpack("folders/eegnet-finished", tmp_path)
    rows = "pipeline == 'eegnet none' and subject == '1'"
    result = load_weights(folder / read_scores(folder).query(rows)["weights"].iloc[0])
    released = released_tables("eegnet")["predictions"].query(rows)
    found = predict(EEGNet(), result, simulated_trials().X[released["trial"]])
    assert_close(found, released[PROBABILITIES], "probabilities")


@pytest.mark.slow
@pytest.mark.parametrize("name", ["eegnet-fine-tuning", "classical"])
def test_a_finished_run_is_repeated_without_new_weights(name, tmp_path):
    folder = unpack(f"folders/{name}-finished", tmp_path)
    before = weight_files(folder)
    run_in_folder(name, folder)
    assert_same_run(tables_in(folder), released_tables(name))
    assert before.items() <= weight_files(folder).items()


@pytest.mark.slow
@pytest.mark.parametrize("name", BUILT_IN_NETWORKS)
def test_a_built_in_network_resumes_from_its_weights_and_its_checkpoint(name, tmp_path):
    folder = unpack(f"folders/{name}-interrupted", tmp_path)
    finished = len(list(folder.glob("weights/*")))
    run_in_folder(name, folder)
    found = tables_in(folder)
    assert_same_run(without_markers(found), without_markers(released_tables(name)))
    assert (found["curves"]["train_loss"] == FINISHED_MARKER).sum() == finished
    assert (found["curves"]["train_loss"] == CHECKPOINT_MARKER).sum() == 1


@pytest.mark.slow
def test_a_users_network_resumes_or_is_trained_again(tmp_path):
    folder = unpack("folders/own-network-interrupted", tmp_path)
    run_in_folder("own-network", folder)
    assert_same_run(without_markers(tables_in(folder)), without_markers(released_tables("own-network")))


@pytest.mark.slow
def test_classical_models_resume(tmp_path):
    folder = unpack("folders/classical-interrupted", tmp_path)
    run_in_folder("classical", folder)
    assert_same_run(tables_in(folder), released_tables("classical"))


@pytest.mark.slow
def test_a_finished_classical_model_is_not_fitted_again(tmp_path):
    """It has no curve to carry a marker, so one fold gets the weights of another, and its predictions show that."""
    folder, released = unpack("folders/classical-interrupted", tmp_path), released_tables("classical")
    first, second = released["scores"].query("pipeline == 'csp-lda none'")["weights"].unique()
    shutil.rmtree(folder / first)
    shutil.copytree(folder / second, folder / first)
    run_in_folder("classical", folder)
    rows = "pipeline == 'csp-lda none' and subject == '1'"
    found = tables_in(folder)["predictions"].query(rows)[PROBABILITIES].to_numpy()
    assert np.abs(found - released["predictions"].query(rows)[PROBABILITIES].to_numpy()).max() > 0.05


@pytest.mark.slow
def test_a_stored_run_and_a_new_one_with_its_settings_join_as_one(tmp_path):
    stored = unpack("folders/classical-finished", tmp_path / "stored")
    run_in_folder("classical", tmp_path / "new", recipe="junqueira")
    joined = read_scores([stored, tmp_path / "new"])
    assert_same_table(joined, released_tables("classical")["scores"], "the joined scores")
