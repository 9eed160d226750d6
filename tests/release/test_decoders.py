"""The decoders of release 0.1.0 open and decode as they did, and training gives them again."""

import numpy as np
import pytest

from jaxalign import Decoder, load
from tests.release.comparing import TOLERANCE, assert_close, assert_same_arrays
from tests.release.decoders import DECODERS, outputs_of, train_pinned_decoder
from tests.release.storage import STORED, simulated_trials, stored_arrays, unpack

CASES = [name if name == "classical" else pytest.param(name, marks=pytest.mark.slow) for name in DECODERS]


def stored_decoder(name):
    return Decoder.load(STORED / f"decoders/{name}.decoder")


@pytest.mark.parametrize("name", CASES)
def test_the_stored_decoder_gives_the_released_outputs(name):
    assert_same_arrays(outputs_of(stored_decoder(name)), stored_arrays(f"decoders/{name}"))


@pytest.mark.slow
@pytest.mark.parametrize("name", DECODERS)
def test_a_new_decoder_gives_the_released_outputs(name):
    assert_same_arrays(outputs_of(train_pinned_decoder(name, recipe="junqueira")), stored_arrays(f"decoders/{name}"))


@pytest.mark.slow
def test_a_stored_decoder_can_be_saved_again_and_then_streams(tmp_path):
    stored_decoder("vote").save(tmp_path / "again.decoder")
    step = Decoder.load(tmp_path / "again.decoder").stream(half_life=4)
    first_session = load(simulated_trials(), subjects="4").X[:16]
    probabilities = [step(trial)[0] for trial in first_session]
    assert_close(probabilities, stored_arrays("decoders/vote")["half-life"][:16], "the stream")


@pytest.mark.slow
def test_an_interrupted_training_goes_on_from_its_weights_and_its_checkpoint(tmp_path):
    """Both were given a shifted bias, so training either network from its start would give other outputs."""
    work = unpack("decoders/network-interrupted", tmp_path / "lab.decoder.training")
    train_pinned_decoder("network", out=tmp_path / "lab.decoder")
    found = outputs_of(Decoder.load(tmp_path / "lab.decoder"))
    assert_same_arrays(found, stored_arrays("decoders/network-interrupted"))
    assert np.abs(found["offline"] - stored_arrays("decoders/network")["offline"]).max() > 50 * TOLERANCE
    assert not work.exists()
