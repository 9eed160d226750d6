"""A change of a default or of the parser never changes what a study folder means."""

import dataclasses
import functools
import json
import re
import tomllib
from pathlib import Path

import numpy as np
import pytest

import jaxalign
from jaxalign import InputError, run_study, train_decoder
from jaxalign.alignment.built_in import Riemannian
from jaxalign.config import catalogue
from jaxalign.config.adaptation import UpdateRule
from jaxalign.config.arguments import as_json
from jaxalign.config.keywords import Keywords
from jaxalign.config.method import as_method
from jaxalign.models import EEGNet
from jaxalign.models.building import ModelContext, build_model
from jaxalign.report import read_curves, read_scores
from jaxalign.results import migrations
from jaxalign.results.config import read_config
from jaxalign.storage.store import Store
from jaxalign.study.schedule import Schedule
from tests.release.current import run_stored_study
from tests.release.decoders import train_pinned_decoder
from tests.release.folders import FOLDERS, run_in_folder
from tests.release.storage import simulated_trials, unpack

ROOT = Path(__file__).parents[2]


class BeganError(Exception):
    """The folder has accepted the study, which would now train."""


@pytest.fixture
def no_training(monkeypatch):
    def begin(*_):
        raise BeganError

    monkeypatch.setattr(Schedule, "run", begin)
    monkeypatch.setattr("jaxalign.pipeline.stages.train", begin)


def shorten_eegnet(monkeypatch):
    monkeypatch.setattr("jaxalign.models.eegnet.EEGNet", functools.partial(EEGNet, taps=32))


def change_default(monkeypatch, name, value):
    monkeypatch.setitem(Keywords.__init__.__kwdefaults__, name, value)
    assert Keywords().as_json()[name] == value


@pytest.mark.usefixtures("no_training")
def test_a_missing_setting_keeps_its_old_value(tmp_path, monkeypatch):
    folder = unpack("folders/eegnet-finished", tmp_path)
    assert "label_smoothing" not in json.loads((folder / "config.json").read_text())["settings"]
    change_default(monkeypatch, "label_smoothing", 0.2)
    assert read_config(folder)["settings"]["label_smoothing"] is None
    with pytest.raises(BeganError):
        run_in_folder("eegnet", folder)
    with pytest.raises(InputError, match=r"other settings: label_smoothing was .* and is now 0\.2"):
        run_in_folder("eegnet", folder, label_smoothing=0.2)


@pytest.mark.parametrize("name", FOLDERS)
def test_the_pipelines_of_the_first_release_are_read_without_the_parser(name, tmp_path, monkeypatch):
    monkeypatch.delattr("jaxalign.config.alignment.parse_alignment")
    monkeypatch.delattr(UpdateRule, "parse")
    folder = unpack(f"folders/{name}-finished", tmp_path)
    named = {*read_scores(folder)["pipeline"], *read_curves(folder)["pipeline"]}
    assert named <= set(read_config(folder)["pipelines"])


def test_the_records_of_the_first_release():
    settings = {"model": ["mdm"], "align": ["adaptive", "riemannian+adabn-online"], "stream": ["ttime+shuffled"]}
    settings |= {"finetune": ["probe"], "donors": [2]}
    records = migrations.migrated({"settings": settings, "networks": {"mdm": "Mine()"}})["pipelines"]
    assert {name: record["methods"] for name, record in records.items()} == {
        "mdm euclidean donors-2": ["euclidean"],
        "mdm euclidean-online donors-2+probe": ["euclidean", "calibrated", "probe"],
        "mdm adaptive donors-2+ttime+shuffled+probe": ["euclidean", "adaptive", "probe", "ttime"],
        "mdm riemannian donors-2": ["riemannian"],
        "mdm riemannian-online donors-2+probe": ["riemannian", "calibrated", "probe"],
        "mdm riemannian+adabn-online donors-2+probe": ["riemannian", "calibrated", "probe", "adabn"],
    }
    # That release had no built-in model of this name.
    assert {(record["own_model"], record["code"]) for record in records.values()} == {(True, "Mine()")}


def test_every_setting_has_a_value_for_older_folders():
    assert set(Keywords.names()) <= {*migrations.SETTINGS, *Keywords.earlier_values()}


@pytest.mark.parametrize("method", [name for name in migrations.ARGUMENTS if name.startswith(("model", "alignment"))])
def test_the_arguments_of_older_folders_are_the_defaults(method):
    """A new default stops older folders from resuming, so tell users of it."""
    kind, name = method.split()
    made = as_method(catalogue.MODEL if kind == "model" else catalogue.ALIGNMENT, name)
    arguments = as_json(made.resolved_arguments())
    if "learning_rate" in migrations.ARGUMENTS[method]:
        arguments["learning_rate"] = build_model(made, ModelContext(2, sfreq=128)).learning_rate
    assert migrations.ARGUMENTS[method].items() <= arguments.items()


@pytest.mark.usefixtures("no_training")
@pytest.mark.parametrize(
    ("settings", "method", "arguments"),
    [
        ({"protocol": "individual"}, "model eegnet", {"dropout": 0.35, "learning_rate": 8.25e-4, "taps": 64}),
        ({"dropout": 0.1, "segments": 4, "loss": "smoothed-cross-entropy"}, "model eegnet", {"dropout": 0.1}),
        ({"model": "small=eegnet", "label_smoothing": 0.3}, "loss smoothed-cross-entropy", {"smoothing": 0.3}),
        ({"model": "mdm", "protocol": "within-subject"}, "protocol within-subject", {"folds": 5}),
        ({"model": "mdm", "align": "shrunk,scale", "shrinkage": "auto"}, "alignment shrunk", {"shrinkage": "auto"}),
    ],
)
def test_a_folder_records_the_arguments_that_an_older_one_implies(settings, method, arguments, tmp_path):
    with pytest.raises(BeganError):
        run_study(simulated_trials(), out=tmp_path, progress=False, **({"align": "none"} | settings))
    config = json.loads((tmp_path / "config.json").read_text())
    recorded = config.pop("arguments")
    assert arguments.items() <= recorded[method].items()
    implied = migrations.migrated(config | {"format": 1})["arguments"]
    assert implied.keys() == recorded.keys()
    for name in implied:
        assert implied[name].items() <= recorded[name].items()


RESUMED = {
    "folders/eegnet-finished": lambda folder: run_in_folder("eegnet", folder),
    "decoders/network-interrupted": lambda folder: train_pinned_decoder("network", out=folder.with_suffix("")),
    "second/built-in": lambda folder: run_stored_study("built-in", folder, seeds=2),
    "second/interrupted": lambda folder: run_stored_study("built-in", folder),
}


@pytest.mark.usefixtures("no_training")
@pytest.mark.parametrize("name", RESUMED)
def test_an_older_folder_refuses_a_network_of_another_size(name, tmp_path, monkeypatch):
    folder = unpack(name, tmp_path / "run.training")
    before = (folder / "config.json").read_bytes()
    shorten_eegnet(monkeypatch)
    with pytest.raises(InputError, match="taps of the model eegnet was 64 and is now 32"):
        RESUMED[name](folder)
    assert (folder / "config.json").read_bytes() == before


@pytest.mark.usefixtures("no_training")
def test_a_new_default_is_recorded_and_then_held_to(tmp_path, monkeypatch):
    def begin():
        train_decoder(simulated_trials(), out=tmp_path / "lab", progress=False)

    with monkeypatch.context() as later_release:
        shorten_eegnet(later_release)
        for _ in range(2):
            with pytest.raises(BeganError):
                begin()
    with pytest.raises(InputError, match="taps of the model eegnet was 32 and is now 64"):
        begin()


@pytest.mark.usefixtures("no_training")
def test_a_method_is_recorded_before_a_finished_study_grows_by_it(tmp_path, monkeypatch):
    folder = unpack("second/built-in", tmp_path)
    scores = read_scores(folder)
    with pytest.raises(BeganError):
        run_stored_study("built-in", folder, align="euclidean,barycentre,shrunk")
    assert read_scores(folder).equals(scores)
    shrunk = as_method(catalogue.ALIGNMENT, "shrunk").load()
    monkeypatch.setattr("jaxalign.alignment.built_in.SHRUNK", dataclasses.replace(shrunk, shrinkage=0.5))
    with pytest.raises(InputError, match=r"shrinkage of the alignment shrunk was 0\.1 and is now 0\.5"):
        run_stored_study("built-in", folder, align="euclidean,barycentre,shrunk")


@pytest.mark.usefixtures("no_training")
def test_a_sweep_trains_no_new_variant_that_its_stored_ones_would_not_match(tmp_path, monkeypatch):
    folder = unpack("second/sweep", tmp_path)
    for variant in folder.glob("*/config.json"):
        config = json.loads(variant.read_text())
        config["arguments"] = {"alignment shrunk": {"tol": 0.1}}
        variant.write_text(json.dumps(config))
    monkeypatch.setattr("jaxalign.alignment.built_in.SHRUNK", Riemannian(shrinkage=0.1, tol=0.5))
    with pytest.raises(InputError, match="tol of the alignment shrunk"):
        run_stored_study("sweep", folder, sweep={"shrinkage": [0.05, 0.1, 0.3]})


def test_a_checkpoint_of_a_later_format_is_not_trained_over(tmp_path, monkeypatch):
    arrays = [np.arange(3.0), np.zeros((2, 4))]
    with monkeypatch.context() as later_release:
        later_release.setattr("jaxalign.storage.store.CHECKPOINT_FORMAT", 2)
        Store(tmp_path).save_checkpoint("job", arrays)
    with pytest.raises(InputError, match="has format 2, and this jaxalign reads up to 1; upgrade it"):
        Store(tmp_path).load_checkpoint("job", arrays)


def test_the_version_is_the_same_everywhere():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
    citation = re.search(r"(?m)^version: (.*)", (ROOT / "CITATION.cff").read_text())[1]
    changelog = re.search(r"(?m)^## (\S+)", (ROOT / "CHANGELOG.md").read_text())[1]
    assert project == citation == changelog == jaxalign.__version__
