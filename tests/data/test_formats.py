"""EDF's corners, XDF, MATLAB, files that were never fetched, and files at random."""

import re
import shutil
import sys

import edfio
import numpy as np
import pytest
import scipy.io

from jaxalign import InputError, load
from jaxalign.text import decoded
from tests.headsets import EXPORTS
from tests.recordings import EVENTS, NAMES, classes_of, lab, marker_column, microvolts, recording, written, xdf_bytes


def write_edf(path, raw, *signals, texts=None):
    eeg = [
        edfio.EdfSignal(x, 128, label=name, physical_dimension="uV")
        for name, x in zip(raw.ch_names, microvolts(raw).T, strict=True)
    ]
    texts = raw.annotations.description if texts is None else texts
    annotations = [edfio.EdfAnnotation(at, None, text) for at, text in zip(raw.annotations.onset, texts, strict=False)]
    edfio.Edf([*eeg, *signals], annotations=annotations).write(path)
    return path


def test_faster_channels_do_not_set_the_rate_and_keep_their_pulses(tmp_path, assert_same):
    raw = recording()
    pulses = np.kron(marker_column(raw), [1.0, 0, 0, 0])
    others = edfio.EdfSignal(np.sin(pulses), 512, label="EMG"), edfio.EdfSignal(pulses, 512, label="Marker")
    assert_same(load(write_edf(tmp_path / "a.edf", raw, *others, texts=[]), events=EVENTS), raw, 1e-3)


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_annotations_in_either_encoding(tmp_path, encoding):
    word = "Füße".encode(encoding)
    path = write_edf(tmp_path / "a.edf", recording(), texts=["#" * len(word), "Hand"] * 4)
    path.write_bytes(path.read_bytes().replace(b"\x14" + b"#" * len(word), b"\x14" + word))
    assert load(path).classes.tolist() == ["Füße", "Hand"]


def test_only_an_edf_file_with_true_gaps_is_refused(tmp_path, assert_same, refused):
    path = write_edf(tmp_path / "a.edf", recording())
    path.write_bytes(path.read_bytes().replace(b"EDF+C", b"EDF+D"))
    assert_same(load(path, events=EVENTS), recording(), 1e-3)
    path.write_bytes(path.read_bytes().replace(b"+33\x14\x14", b"+43\x14\x14"))
    with refused("has gaps"):
        load(path)


def test_options_reach_the_reader_of_mne(tmp_path, refused):
    path = written(recording(), tmp_path / "a.edf")
    assert load(path, reader_options={"eog": ["Cz", "Pz"]}).ch_names == ("C3", "C4")
    with refused("unexpected keyword argument 'eok'.*reader_options"):
        load(path, reader_options="eok=Cz")
    with refused("expected a keyword and its value"):
        load(path, reader_options="int16")


def test_a_missing_reader_names_its_extra(tmp_path, monkeypatch, refused):
    monkeypatch.setitem(sys.modules, "antio", None)
    (tmp_path / "a.cnt").write_bytes(b"RIFF" + bytes(2000))
    with refused(r"needs the package antio; run pip install antio"):
        load(tmp_path)


def xdf_streams(raw, kept=slice(None)):
    stamps = 500 + raw.times + np.random.default_rng(0).uniform(-0.003, 0.003, raw.n_times)
    eeg = "amp", "EEG", 128, raw.ch_names, stamps[kept], microvolts(raw)[kept]
    return eeg, ("cues", "Markers", 0, None, 500 + raw.annotations.onset, list(raw.annotations.description))


def test_xdf(tmp_path, assert_same, refused):
    raw, path = recording(), tmp_path / "a.xdf"
    eeg, cues = xdf_streams(raw)
    path.write_bytes(xdf_bytes(cues, eeg))
    assert_same(trials := load(tmp_path, events=EVENTS), raw)
    assert trials.ch_names == tuple(NAMES)

    keys = "keys", "Markers", 0, None, [503.3], ["1"]
    path.write_bytes(xdf_bytes(cues, eeg, ("copy", *eeg[1:]), keys))
    with refused(r"which stream holds the EEG \(amp, copy\); set signals"):
        load(path)
    with refused("cues and keys .* set marker_column"):
        load(path, events=EVENTS, signals="amp")
    assert_same(load(path, events=EVENTS, signals="amp", marker_column="cues"), raw)

    path.write_bytes(xdf_bytes(cues, eeg)[:-999])
    with refused("a part of it is missing"):
        load(path)


def test_xdf_markers_keep_their_place_after_lost_samples(tmp_path):
    raw = recording()
    (tmp_path / "a.xdf").write_bytes(xdf_bytes(*xdf_streams(raw, np.r_[200:1100, 1200 : raw.n_times])))
    trials, whole = load(tmp_path, events=EVENTS), load(raw, events=EVENTS)
    assert trials.y.tolist() == [whole.y[1], *whole.y[3:]]
    assert np.allclose(trials.X[1:], whole.X[3:], atol=1e-3)


def matlab_variables(raw):
    codes = marker_column(raw)
    events = {"pos": np.flatnonzero(codes) + 1, "y": codes[codes > 0]}
    return {
        "run": {"x": microvolts(raw), "fs": 128},
        "trig": codes,
        "mrk": events,
        "both": np.c_[microvolts(raw), codes].T,
    }


@pytest.mark.parametrize(
    "options",
    [
        {"signals": "run.x", "marker_column": "trig"},
        {"signals": "run.x", "marker_column": "mrk.y", "marker_samples": "mrk.pos"},
        {"signals": "both", "marker_column": "Ch5"},
        {"signals": "both", "columns": "C3,Cz,C4,Pz,marker"},
    ],
)
def test_matlab_arrays_by_name(tmp_path, assert_same, options):
    scipy.io.savemat(tmp_path / "a.mat", matlab_variables(recording()))
    assert_same(load(tmp_path, events=EVENTS, recorded_rate=128, **options), recording())


def test_matlab_trials_and_refusals(tmp_path, assert_same, refused):
    raw, path = recording(), tmp_path / "a.mat"
    variables = matlab_variables(raw) | {"X": load(raw, events=EVENTS).X.T}
    scipy.io.savemat(path, variables)
    assert_same(load(path, events=EVENTS, signals="X", marker_column="mrk.y", recorded_rate=128), raw)
    with refused(r"set signals .* run.x \(4352 x 4\).* run.fs = 128"):
        load(path)
    with refused("set marker_samples"):
        load(path, signals="run.x", marker_column="mrk.y", recorded_rate=128)


def test_files_beside_the_recordings_are_not_read(tmp_path, monkeypatch):
    folder = lab(tmp_path / "lab", 1)
    for name in ("labels.mat", "notes.txt", "sub-1-cov.fif", "config.json"):
        (folder / name).write_text("{}")
    monkeypatch.chdir(tmp_path)
    trials = load("lab", events=EVENTS)
    assert trials.y.tolist() == classes_of(recording(1))
    assert "Not read: labels.mat, notes.txt, sub-1-cov.fif." in trials.notes


@pytest.mark.parametrize("name", ["sub-2.edf", "sub-2.csv", "sub-2.eeg"])
@pytest.mark.parametrize(
    "content", [None, "version https://git-lfs.github.com/spec/v1\n", "/annex/objects/MD5E-s9--a\n"]
)
def test_a_file_that_was_never_fetched_is_named(tmp_path, refused, name, content):
    written(recording(), lab(tmp_path, 1) / name.replace(".eeg", ".vhdr"))
    (path := tmp_path / name).unlink()
    if content:
        path.write_text(content)
    else:
        path.symlink_to(".git/annex/objects/a")
    with refused(f"{name} .* never fetched"):
        load(tmp_path)
    assert load(tmp_path, subjects="1").subjects == ("1",)


@pytest.mark.parametrize("name", ["a.csv", "a.xdf", "a.mat"])
def test_a_file_too_large_for_the_memory_is_not_read(tmp_path, monkeypatch, refused, name):
    with (tmp_path / name).open("wb") as file:
        file.truncate(50_000_000)
    monkeypatch.setattr("jaxalign.runtime.resources.free_memory", lambda: 10**8)
    with refused("GB are free"):
        load(tmp_path)


def test_text_in_each_encoding(refused):
    for text in ("µV", "José € œ", "é"):
        for encoding in ("utf-8", "utf-8-sig", "cp1252", "utf-16"):
            assert decoded(text.encode(encoding), "it") == text
    for data in ("text".encode("utf-16-le"), b"\x81\xff\0"):
        with refused("not text in a known encoding"):
            decoded(data, "it")


def changed(data, random):
    """With a few pieces put in, replaced or taken out, half of them near the start."""
    pieces = [b",", b"\t", b"\n", b'"', b":", b"-", b"0", b"9", b" ", b"\xff", b"\0", b"", b"nan", b"1e999", b"9" * 30]
    for _ in range(random.integers(1, 4)):
        place, piece = (
            random.integers(min(len(data), random.choice([700, 10**9]))),
            pieces[random.integers(len(pieces))],
        )
        data = data[:place] + piece + data[place + random.choice([0, len(piece), len(piece), 9]) :]
    return data


@pytest.mark.slow
@pytest.mark.parametrize("kind", [*EXPORTS, "XDF", "EDF", "events.tsv"])
def test_a_changed_file_is_read_or_refused_in_one_line(tmp_path, kind):
    raw = recording(trials=2)
    if kind in EXPORTS:
        name, _, text = EXPORTS[kind]()
        (path := tmp_path / name).write_text(text)
    elif kind == "XDF":
        (path := tmp_path / "a.xdf").write_bytes(xdf_bytes(*xdf_streams(raw)))
    elif kind == "EDF":
        path = write_edf(tmp_path / "a.edf", raw)
    else:
        shutil.move(written(raw, tmp_path / "a_raw.fif"), tmp_path / "sub-1_eeg.fif")
        (path := tmp_path / "sub-1_events.tsv").write_text(
            "onset\tduration\ttrial_type\tvalue\n1\t3\ta\t1\n5\t3\tb\t2\n"
        )
    whole, random, messages = path.read_bytes(), np.random.default_rng(0), []
    for _ in range(20):
        path.write_bytes(changed(whole, random))
        try:
            assert np.isfinite(load(tmp_path).X).all()
        except InputError as error:
            messages.append(str(error))
    assert messages
    assert not [message for message in messages if "\n" in message]
    if kind not in ("XDF", "EDF"):  # which other libraries parse
        assert not [message for message in messages if re.match("cannot read", message)]
