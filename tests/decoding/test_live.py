"""`jaxalign stream` as its own process, over Lab Streaming Layer on the loopback address alone."""

import os
import subprocess
import sys
import time
import uuid

import mne
import numpy as np
import pytest

from jaxalign import Decoder, train_decoder
from tests.recordings import EVENTS, lab, recording, written

LOOPBACK = f"""
[ports]
IPv6 = disable
[multicast]
ResolveScope = machine
ListenAddress = 127.0.0.1
MachineAddresses = {{127.0.0.1}}
AddressesOverride = {{127.0.0.1}}
TTLOverride = 0
[lab]
KnownPeers = {{127.0.0.1}}
SessionID = {uuid.uuid4().hex}
[log]
level = -2
"""
PATIENCE = 20  # seconds; only a failing test waits so long


@pytest.fixture(scope="module")
def lsl(tmp_path_factory):
    (config := tmp_path_factory.mktemp("lsl") / "lsl_api.cfg").write_text(LOOPBACK)
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("LSLAPICFG", str(config))  # read at the library's first use, here and in the child
        yield pytest.importorskip("mne_lsl.lsl", reason="live decoding needs the extra live")


@pytest.fixture
def start(lsl):
    children = []

    def call(decoder, *flags):
        command = [sys.executable, "-m", "jaxalign", "stream", str(decoder), "--timeout", str(PATIENCE), *flags]
        children.append(
            subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, env=os.environ)
        )
        return children[-1]

    yield call
    for child in children:
        child.kill()
        child.communicate()


def wait_for(child, text):
    seen = ""
    for line in child.stderr:
        if text in (seen := seen + line):
            return
    pytest.fail(f"it ended without {text!r}: {seen}")


def eeg_outlet(lsl, raw):
    description = lsl.StreamInfo("cap", "EEG", len(raw.ch_names), raw.info["sfreq"], "float64", "cap")
    description.set_channel_names(raw.ch_names)
    return lsl.StreamOutlet(description)


def published(lsl):
    inlet = lsl.StreamInlet(*lsl.resolve_streams(PATIENCE, name="jaxalign"), recover=False)
    inlet.open_stream(PATIENCE)
    return inlet


def replay(outlet, raw, origin, inlet, count):
    """Faster than it was recorded. Gives so many of the published probabilities, and their times."""
    outlet.push_chunk(np.ascontiguousarray(raw.get_data().T), origin + raw.times)
    samples, stamps = inlet.pull_chunk(PATIENCE, count)
    return samples.copy(), stamps - origin


@pytest.mark.slow
def test_a_real_recording_decodes_as_from_its_file(lsl, start, recordings, tmp_path):
    selection = {"subjects": "2-4", "runs": "4", "events": "T1=left,T2=right", "channels": "C3,Cz,C4,Cp3,Cp4,Fz"}
    settings = {"model": "eegnet,csp-lda", "align": "euclidean+adabn", "epochs": 2, "progress": False}
    train_decoder(recordings / "mne_data", out=tmp_path / "decoder", **selection, **settings)
    child, (path,) = (
        start(tmp_path / "decoder", "--markers", "cues", "--name", "jaxalign"),
        recordings.glob("mne_data/**/S001R04.edf"),
    )
    wanted, raw = Decoder.load(tmp_path / "decoder").predict(path, online=True), mne.io.read_raw(path, verbose="error")
    outlet, cues = eeg_outlet(lsl, raw), lsl.StreamOutlet(lsl.StreamInfo("cues", "Markers", 1, 0.0, "string", "cues"))
    wait_for(child, "Connected to the stream 'cap'")
    inlet, origin = published(lsl), lsl.local_clock()
    assert cues.wait_for_consumers(PATIENCE)
    for event in raw.annotations:
        cues.push_sample([str(event["description"])], origin + event["onset"])
    time.sleep(1)  # a marker may trail its samples by ten seconds of EEG, and this replay takes far less
    found, times = replay(outlet, raw, origin, inlet, len(wanted))
    wait_for(child, "The marker 'T0' starts no trial")
    np.testing.assert_allclose(found, wanted[["p_left", "p_right"]], atol=2e-3)
    np.testing.assert_allclose(times, raw.annotations.onset[raw.annotations.description != "T0"], atol=0.003)


@pytest.mark.slow
def test_a_stream_that_drops_and_returns(lsl, start, tmp_path):
    settings = {"events": EVENTS, "model": "csp-lda", "progress": False}
    decoder = train_decoder(lab(tmp_path / "lab"), out=tmp_path / "decoder", **settings)
    child, raw = start(tmp_path / "decoder", "--every", "4", "--trials", "16"), recording(9).crop(1, 33, False)
    raw.set_annotations(None)
    found = []
    for origin, order in ((1000, 1), (2000, -1)):
        outlet = eeg_outlet(lsl, sent := raw.copy().reorder_channels(raw.ch_names[::order]))
        wait_for(child, "Connected")
        outlet.push_chunk(np.ascontiguousarray(sent.get_data().T), origin + sent.times)
        found += [child.stdout.readline().split(",") for _ in range(8 + (order > 0))]
        del outlet
        if order > 0:
            wait_for(child, "Lost the stream 'cap'")
    assert child.wait(PATIENCE) == 0
    labels = decoder.predict(written(recording(9), tmp_path / "a_raw.fif"))["label"].tolist()
    assert [row[2] for row in found[9:]] == labels, "the alignment outlasts the break, so even the first is right"
