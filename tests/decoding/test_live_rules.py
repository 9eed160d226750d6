"""The rules of Lab Streaming Layer, on a simulated network with a clock of its own. No socket is opened."""

import importlib.machinery
import sys
import time
import types
from unittest import mock

import numpy as np
import pytest

from jaxalign import InputError, train_decoder
from jaxalign.config.live import Live
from jaxalign.decoding.live import decode_live
from tests.recordings import EVENTS, NAMES, recording, written

RAW = recording(9, trials=8)
START = 10  # seconds, by which the command has connected
ONSETS = (START + RAW.annotations.onset).tolist()
CODES = [str(code) for code in RAW.annotations.description]
TIMES = START + RAW.times
MICROVOLTS = 1e6 * RAW.get_data().T


class Outlet(types.SimpleNamespace):
    def get_channel_names(self):
        return self.labels

    def get_channel_units(self):
        return self.units


def outlet(**fields):
    usual = {"source_id": "a", "hostname": "here", "labels": None, "units": None, "since": 0, "until": np.inf}
    made = Outlet(**(usual | {"arrivals": fields["stamps"]} | fields))
    made.dtype = "string" if isinstance(made.rows, list) else made.rows.dtype
    made.n_channels = len(made.rows[0])
    made.uid = id(made)
    return made


def cap(**changes):
    fields = {"name": "cap", "stype": "EEG", "sfreq": 128, "rows": MICROVOLTS, "stamps": TIMES, "labels": NAMES}
    return outlet(**(fields | changes))


def cues(**changes):
    fields = {"name": "cues", "stype": "Markers", "sfreq": 0, "rows": [[code] for code in CODES], "stamps": ONSETS}
    return outlet(**(fields | changes))


class Lab:
    def __init__(self, outlets):
        self.outlets = outlets
        self.now = 0.0
        self.StreamInfo = mock.Mock()
        self.StreamOutlet = mock.Mock()

    def sleep(self, seconds):
        self.now += max(seconds, 0.25)
        if self.now > TIMES[-1] + 1:
            raise EOFError

    def resolve_streams(self, timeout, minimum=1, **wanted):
        self.sleep(timeout)
        visible = [one for one in self.outlets if one.since <= self.now < one.until]
        return [one for one in visible if all(getattr(one, key) == value for key, value in wanted.items())]

    def StreamInlet(self, source, **_):
        waiting = [place for place, arrival in enumerate(source.arrivals) if arrival >= self.now]

        def pull_chunk(timeout, most):
            if self.now >= source.until:
                raise RuntimeError
            places = [place for place in waiting[:most] if source.arrivals[place] <= self.now]
            del waiting[: len(places)]
            stamps = np.asarray(source.stamps)[places]
            if source.dtype != "string":
                return source.rows[places], stamps
            return [[text.encode("latin-1").decode() for text in source.rows[place]] for place in places], stamps

        return mock.Mock(pull_chunk=pull_chunk, get_sinfo=lambda timeout: source)


@pytest.fixture(scope="module")
def decoder():
    people = [recording(seed) for seed in (1, 2)]
    return train_decoder(people, events=EVENTS, paradigm="imagery", model="mdm", align="euclidean", progress=False)


@pytest.fixture
def run(decoder, monkeypatch):
    def call(*outlets, **settings):
        lab = Lab(outlets)
        package = types.SimpleNamespace(lsl=lab, __spec__=importlib.machinery.ModuleSpec("mne_lsl", None))
        monkeypatch.setitem(sys.modules, "mne_lsl", package)
        clock = types.SimpleNamespace(monotonic=lambda: lab.now, sleep=lab.sleep, time=time.time)
        for module in ("live", "inlets"):
            monkeypatch.setattr(f"jaxalign.decoding.{module}.time", clock)
        said, rows = [], []
        with pytest.raises(EOFError):
            rows.extend(decode_live(decoder, Live(markers="cues", **settings), said.append))
        times, codes, probabilities, flags = ([row[column] for row in rows] for column in range(4))
        return types.SimpleNamespace(
            times=times, codes=codes, probabilities=probabilities, flags=flags, said="\n".join(said), lab=lab
        )

    return call


def test_it_publishes_only_under_a_name(run):
    assert not run(cap(), cues()).lab.StreamOutlet.called
    assert run(cap(), cues(), name="out").lab.StreamOutlet.return_value.push_sample.call_count == len(ONSETS)


@pytest.mark.parametrize(
    ("first", "later", "returns"),
    [
        ({}, {"hostname": "there"}, True),
        ({}, {"source_id": "b"}, False),
        ({"source_id": ""}, {"source_id": ""}, True),
        ({"source_id": ""}, {"source_id": "", "hostname": "there"}, False),
    ],
)
def test_only_the_same_device_is_taken_again(run, first, later, returns):
    found = run(cap(until=ONSETS[2], **first), cap(since=ONSETS[3], **later), cues())
    assert (ONSETS[-1] in found.times) == returns
    assert ("another device" in found.said) != returns


def test_a_stream_is_found_by_type_name_or_source_id(run):
    assert run(cap(stype="eeg"), cues()).times == ONSETS
    assert run(cap(stype="Accelerometer", labels=None), cap(), cues(), eeg="cap").times == ONSETS
    assert run(cap(labels=None), cap(source_id="b"), cues(), eeg="b").times == ONSETS
    with pytest.raises(InputError, match="source id 'b'"):
        run(cap(), cap(source_id="b"), cues())


def held_codes():
    values = np.zeros((len(TIMES), 1))
    values[:5] = 1  # it began before the stream did
    for onset, code in zip(ONSETS, CODES, strict=True):
        values[np.searchsorted(TIMES, onset) :][:20] = int(code)
    return values


ONE_HOT = 3.0 * (np.array(CODES)[:, None] == ["1", "2"])
MARKERS = {
    "held": {"sfreq": 128, "rows": held_codes(), "stamps": TIMES},
    "a rate that is only stated": {"sfreq": 100},
    "a channel for each code": {"stype": "annotations", "rows": ONE_HOT, "labels": ["1", "2"]},
    "beside a counter": {"rows": np.c_[1:9, np.array(CODES, int)], "labels": ["trial", "marker"]},
    "beside other texts": {
        "rows": [[text] for code in CODES for text in ("gr\xfcn", code, "")],
        "stamps": np.repeat(ONSETS, 3),
    },
}


@pytest.mark.parametrize("fields", MARKERS.values(), ids=MARKERS)
def test_each_cue_is_one_trial(run, fields):
    found = run(cap(), cues(**fields))
    assert found.times == ONSETS
    assert found.codes == CODES


@pytest.mark.parametrize("stamp", [1.7e9, np.nan, -500])
def test_a_marker_of_another_clock_costs_only_its_trial(run, stamp):
    found = run(cap(), cues(stamps=[ONSETS[0], stamp, *ONSETS[2:]], arrivals=ONSETS))
    assert found.times == [ONSETS[0], *ONSETS[2:]]
    assert "another clock" in found.said


def test_each_channel_has_its_stated_unit(run):
    mixed = cap(rows=MICROVOLTS * [1, 1e-3, 1e-6, 1e3], units=["µV", "millivolts", "0", "nV"])
    mislabelled = cap(rows=MICROVOLTS * 1e-6, units=["microvolts"] * 4)
    wanted = run(cap(), cues()).probabilities
    for stream in (mixed, mislabelled):
        np.testing.assert_allclose(run(stream, cues()).probabilities, wanted, atol=1e-4)


def test_a_wrong_rate_is_refused_until_the_true_one_is_given(run):
    with pytest.raises(InputError, match="about 128 samples a second; set recorded_rate"):
        run(cap(sfreq=160), cues())
    found = run(cap(sfreq=160), cues(), recorded_rate=128)
    np.testing.assert_allclose(found.probabilities, run(cap(), cues()).probabilities)


def test_the_timeout_counts_silence_of_eeg_and_not_of_markers(run):
    with pytest.raises(InputError, match="sent nothing for 12 s"):
        run(cap(stamps=TIMES[:256]), cues(), timeout=12)
    quiet = cues(stamps=[], until=ONSETS[4])
    assert run(cap(), quiet, cues(since=ONSETS[5]), timeout=12).times[-1] == ONSETS[-1]


def test_a_dead_channel_is_named_once_and_can_be_accepted(run):
    dead = cap(rows=MICROVOLTS * [1, 0, 1, 1])
    found = run(dead, cues())
    assert found.flags == [True] * len(ONSETS)
    assert found.said.count("the channel Cz is flat") == 1
    assert run(dead, cues(), accept="dead-channel").flags == [False] * len(ONSETS)
    assert run(dead, cues(), interpolate=True).flags == [False] * len(ONSETS)


def test_another_cap_is_mapped_as_in_predict(run, decoder):
    labels = ["C3", "Cz", "C4", "CPz"]
    with pytest.raises(InputError, match="set interpolate"):
        run(cap(labels=labels), cues())
    renamed = RAW.copy().rename_channels(dict(zip(NAMES, labels, strict=True)))
    wanted = decoder.predict(renamed, online=True, interpolate=True)[["p_left", "p_right"]]
    np.testing.assert_allclose(run(cap(labels=labels), cues(), interpolate=True).probabilities, wanted, atol=1e-3)


def test_a_calibration_aligns_as_in_predict(run, decoder, tmp_path):
    path = str(written(recording(9, trials=12), tmp_path / "morning_raw.fif"))
    wanted = decoder.predict(RAW, online=True, calibration=path)[["p_left", "p_right"]]
    np.testing.assert_allclose(run(cap(), cues(), calibration=path).probabilities, wanted, atol=1e-3)
