"""What `record.py` stored of each release opens whole, resumes and grows without training what is finished."""

import json
import platform
from importlib.metadata import version

import numpy as np
import pytest

from jaxalign import Decoder, load_weights
from jaxalign.report import read_curves, read_scores, write_report
from jaxalign.storage.store import Store
from tests.release.comparing import assert_close, assert_same_arrays, assert_same_run, assert_same_table
from tests.release.current import DECODERS, RELEASES, STUDIES, described, load_through_cache, run_stored_study
from tests.release.decoders import outputs_of
from tests.release.storage import STORED, stored_arrays, stored_json, tables_in, unpack, with_plain_folds


@pytest.fixture(params=RELEASES)
def release(request):
    return request.param


@pytest.fixture
def fitted(monkeypatch):
    """The key of each job that ends, whether it leaves weights or predictions."""
    keys = []

    def listing(method):
        def listed(store, key, *rest):
            keys.append(key)
            return method(store, key, *rest)

        return listed

    monkeypatch.setattr(Store, "finish", listing(Store.finish))
    monkeypatch.setattr(Store, "save_prediction", listing(Store.save_prediction))
    return keys


def job_keys(folder):
    return {path.name for path in folder.glob("weights/*")}


def assert_same_jobs_and_results(folder, released):
    assert_same_run(tables_in(folder), tables_in(released))
    assert set(read_scores(folder)["weights"].dropna()) == set(read_scores(released)["weights"].dropna())
    assert job_keys(folder) == job_keys(released)


def test_a_study_opens_whole(release, tmp_path):
    folder = unpack(f"{release}/built-in", tmp_path)
    tables = tables_in(folder)
    assert_same_table(read_scores(folder), with_plain_folds(tables["scores"]), "scores")
    assert_same_table(read_curves(folder), with_plain_folds(tables["curves"]), "curves")
    results = [load_weights(folder / "weights" / key) for key in job_keys(folder)]
    assert len(results) == 8
    assert all(result.variables for result in results)
    losses = np.concatenate([result.curve[:, 0] for result in results])
    assert_close(np.sort(losses), np.sort(tables["curves"]["train_loss"]), "the curves in the weights")


@pytest.mark.slow
@pytest.mark.usefixtures("blank_figures")
def test_the_studies_and_the_sweep_make_one_report(release, tmp_path):
    write_report([unpack(f"{release}/{name}", tmp_path / name) for name in STUDIES], tmp_path / "report")
    page = (tmp_path / "report/report.html").read_text()
    for pipeline in ("eegnet barycentre", "csp-lda euclidean", "net gain", "estimator gain", "shrinkage 0.3"):
        assert pipeline in page


@pytest.mark.slow
@pytest.mark.parametrize("name", ["built-in", "own-code"])
def test_a_finished_study_finds_its_keys_and_predicts_the_same(release, name, tmp_path, fitted):
    recorded = stored_json(f"{release}/environment")
    same_python = recorded["python"].split(".")[:2] == list(platform.python_version_tuple()[:2])
    if name == "own-code" and not (same_python and recorded["flax"] == version("flax")):
        pytest.skip(f"the fingerprints of this code are those of {recorded}")
    folder = unpack(f"{release}/{name}", tmp_path / "again")
    (folder / "predictions.csv").unlink()
    run_stored_study(name, folder)
    assert fitted == []
    assert_same_jobs_and_results(folder, unpack(f"{release}/{name}", tmp_path / "released"))


@pytest.mark.slow
def test_an_interrupted_study_goes_on_from_its_weights_and_its_checkpoint(release, tmp_path, fitted, monkeypatch):
    folder = unpack(f"{release}/interrupted", tmp_path / "resumed")
    released = unpack(f"{release}/built-in", tmp_path / "released")
    finished = job_keys(folder)
    (checkpoint,) = folder.glob("checkpoints/*.npz")
    assert any(key.startswith("eegnet") for key in finished)
    reached = []
    monkeypatch.setattr(Store, "reached", lambda store, key, epoch: reached.append((key, epoch)))
    run_stored_study("built-in", folder, placement="sequential", checkpoint_seconds=0)
    assert sorted(fitted) == sorted(job_keys(released) - finished)
    assert min(epoch for key, epoch in reached if key == checkpoint.stem) == 3
    assert_same_jobs_and_results(folder, released)


@pytest.mark.slow
def test_a_study_grows_by_the_new_jobs_alone(release, tmp_path, fitted):
    folder = unpack(f"{release}/built-in", tmp_path)
    finished = job_keys(folder)
    released = tables_in(folder)["predictions"]
    run_stored_study("built-in", folder, targets="1,2,3")
    assert len(fitted) == 4
    assert not finished & set(fitted)
    assert_same_table(tables_in(folder)["predictions"].query("subject != '3'"), released, "predictions")


@pytest.mark.slow
def test_a_sweep_grows_by_the_new_variant_alone(release, tmp_path, fitted):
    folder = unpack(f"{release}/sweep", tmp_path / "grown")
    released = unpack(f"{release}/sweep", tmp_path / "released")
    scores = run_stored_study("sweep", folder, sweep={"shrinkage": [0.1, 0.2, 0.3]})
    assert len(fitted) == 2
    assert set(scores["shrinkage"]) == {"0.1", "0.2", "0.3"}
    variants = json.loads((released / "sweep.json").read_text())["variants"]
    assert len(variants) == 2
    for variant in variants:
        assert_same_jobs_and_results(folder / variant, released / variant)


def test_the_cache_gives_its_trials_without_their_dataset(release, tmp_path):
    trials = load_through_cache(unpack(f"{release}/cache", tmp_path))
    assert_same_arrays(described(trials), stored_arrays(f"{release}/cache"))


@pytest.mark.slow
@pytest.mark.parametrize("name", DECODERS)
def test_a_decoder_gives_the_released_outputs(release, name):
    path = STORED / release / f"{name}.decoder"
    with np.load(path) as arrays:
        assert json.loads(arrays["header"].item())["format"] >= 2
    found = outputs_of(Decoder.load(path))
    released = stored_arrays(f"{release}/{name}")
    if name == "tsmnet":
        # A session's first trial is its own mean, so TSMNet standardises mere rounding errors there.
        for outputs in (found, released):
            for mode in ("online", "half-life"):
                outputs[mode] = np.delete(outputs[mode], [0, 16], axis=0)
    assert_same_arrays(found, released)
