"""The keywords that release 0.1.0 took through `**` are still taken. Its defaults are now a recipe.

They are checked by what a call does, so a signature may list them or not, and may mark an unset one as it likes.
"""

import json

import numpy as np
import pandas as pd
import pytest

from jaxalign import Decoder, load, run_study, train_decoder
from jaxalign.training import Job, train
from tests.release.storage import STORED, simulated_trials, stored_json
from tests.toys import Power, cohort, flat

DEFAULTS = stored_json("interface")["keywords"]
NEVER_SAVED = ("placement", "parallel", "checkpoint_seconds")
AS_RELEASED = {"recipe": "junqueira", "drop_rejected": False}


def assert_has_defaults(saved_settings, defaults):
    released = {name: value for name, value in (defaults | AS_RELEASED).items() if name not in NEVER_SAVED}
    assert {name: saved_settings[name] for name in released} == released


def header_of(decoder_file):
    with np.load(decoder_file, allow_pickle=False) as arrays:
        return json.loads(arrays["header"].item())


@pytest.mark.slow
@pytest.mark.usefixtures("blank_figures")
def test_run_study(tmp_path):
    trials = cohort(subjects=2)
    implicit = run_study(trials, out=tmp_path, progress=False, **AS_RELEASED)
    assert_has_defaults(json.loads((tmp_path / "config.json").read_text())["settings"], DEFAULTS["run_study"])
    explicit = run_study(trials, progress=False, skip_artefacts=False, **DEFAULTS["run_study"])
    pd.testing.assert_frame_equal(explicit, implicit)


@pytest.mark.slow
@pytest.mark.parametrize("keywords", [{}, DEFAULTS["train_decoder"]], ids=["implicit", "explicit"])
def test_train_decoder(tmp_path, keywords):
    train_decoder(cohort(subjects=2), out=tmp_path / "decoder", progress=False, **(keywords | AS_RELEASED))
    assert_has_defaults(header_of(tmp_path / "decoder")["origin"]["settings"], DEFAULTS["train_decoder"])


@pytest.mark.slow
def test_train():
    trials, jobs = cohort(), [Job("defaults", np.arange(80), np.arange(80, 96))]
    labels = np.arange(96) % 2  # These say nothing of the trials, so the patience ends the training.
    (implicit,) = train(Power(), trials.X, labels, jobs)
    (explicit,) = train(Power(), trials.X, labels, jobs, **DEFAULTS["train"])
    np.testing.assert_array_equal(explicit.curve, implicit.curve)
    np.testing.assert_array_equal(flat(explicit.variables), flat(implicit.variables))


def test_load():
    chosen = {"subjects": "1", "channels": "C3,C4"}
    implicit = load("simulated", **chosen)
    explicit = load("simulated", **(DEFAULTS["load"] | chosen))
    np.testing.assert_array_equal(explicit.X, implicit.X)
    assert explicit.preprocessing == implicit.preprocessing


def test_decoder_predict():
    decoder, trials = Decoder.load(STORED / "decoders/classical.decoder"), simulated_trials()
    explicit = decoder.predict(trials, **DEFAULTS["Decoder.predict"])
    pd.testing.assert_frame_equal(explicit, decoder.predict(trials))
