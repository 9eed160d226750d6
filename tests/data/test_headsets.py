"""The tables of headsets: their layouts, their clocks, and their columns that are not EEG."""

import numpy as np
import pytest

from jaxalign import InputError, load
from jaxalign.data.files import clock
from tests.headsets import EXPORTS
from tests.recordings import EVENTS, NAMES, frame_of, marker_column, recording, with_channel


@pytest.mark.parametrize("program", EXPORTS)
def test_an_export_gives_the_trials_of_its_recording(tmp_path, assert_same, program):
    name, raw, text = EXPORTS[program]()
    (tmp_path / name).write_text(text)
    assert_same(load(tmp_path, events=EVENTS), raw)


def test_the_two_files_of_the_openbci_gui_are_one_recording(tmp_path, assert_same):
    for program in ("BrainFlow", "OpenBCI GUI"):
        name, raw, text = EXPORTS[program]()
        (tmp_path / name).write_text(text)
    assert_same(load(tmp_path, events=EVENTS), raw)


@pytest.mark.parametrize("program", ["OpenBCI GUI", "BrainFlow", "Unicorn", "EmotivPRO"])
def test_a_few_lost_samples_drop_the_trial_over_them(tmp_path, program):
    name, raw, text = EXPORTS[program]()
    lines, lost = text.splitlines(True), int(2 * raw.info["sfreq"])
    (tmp_path / name).write_text("".join(lines[:lost] + lines[lost + 3 :]))
    trials = load(tmp_path, events=EVENTS)
    assert (len(trials.y), trials.sfreq) == (3, raw.info["sfreq"])


@pytest.mark.parametrize("lost", [0, 40])
@pytest.mark.parametrize("kind", ["late packets", "a stall", "noise", "a sawtooth", "bursts"])
def test_jitter_is_no_gap_and_hides_none(kind, lost):
    samples = np.arange(20_000)
    delays = {
        "late packets": 9 * (samples % 900 < 36),
        "a stall": np.where((samples >= 5000) & (samples < 5300), 5300 - samples, 0),
        "noise": np.repeat(np.random.default_rng(0).exponential(1.5, 2000), 10),
        "bursts": -(samples % 15) * 0.99,
        "a sawtooth": 7 * (samples % 1000 // 12 == 30) - samples % 108 / 30,
    }
    seconds = np.round((samples + delays[kind] + lost * (samples >= 12_345)) / 256, 3)
    gaps = clock.gaps_by_time(seconds)
    assert (gaps.tolist(), clock.rate_by_times(seconds, gaps)) == ([12_345] if lost else [], 256)


@pytest.mark.parametrize("lateness", [0, 0.01, 0.06])
def test_frequent_losses_do_not_make_a_slower_device(lateness):
    random, packets = np.random.default_rng(0), np.arange(30_000) // 12
    stamps = packets * 12 / 256 + random.uniform(0, lateness, 2500)[packets]
    seconds = np.maximum.accumulate(stamps)[random.random(2500)[packets] > 0.023]
    try:
        outcome = clock.rate_by_times(seconds, clock.gaps_by_time(seconds))
    except InputError as error:
        outcome = "asked" if "set recorded_rate" in str(error) else error
    assert outcome == ("asked" if lateness > 0.05 else 256)


def test_options_settle_a_table_of_no_known_layout(tmp_path, assert_same, refused):
    raw, path = recording(), tmp_path / "a.csv"
    table = frame_of(raw, cue=marker_column(raw)).rename(columns={"time": "Zeit"})
    table.to_csv(path, index=False)
    with refused("set recorded_rate, or time_column"):
        load(path)
    with refused("set marker_column"):
        load(path, time_column="Zeit")
    assert_same(load(tmp_path, events=EVENTS, time_column="zeit", marker_column="cue"), raw)
    assert_same(load(path, events=EVENTS, recorded_rate=128, marker_column=6), raw)

    table.to_csv(path, index=False, header=False, sep=";", decimal=",")
    with refused("its 6 columns have no header; set columns"):
        load(path)
    with refused("it has 6 columns, and columns names 3"):
        load(path, columns="time,C3,marker")
    trials = load(path, events=EVENTS, columns="-,C3,Cz,C4,Pz,marker", recorded_rate=128)
    assert_same(trials, raw)
    assert trials.preprocessing["columns"] == ["-", *NAMES, "marker"]


def test_a_given_unit_is_not_corrected(tmp_path):
    raw, path = recording(), tmp_path / "a.csv"
    frame_of(raw, marker=marker_column(raw)).to_csv(path, index=False)
    assert np.allclose(load(path, unit="mV").X, 1000 * load(path).X, rtol=1e-5)
    assert "no effect on recordings of this format: unit" in " ".join(load(raw, unit="µV").notes)


@pytest.mark.parametrize(
    ("name", "kind"),
    [
        ("ch5", "codes"),
        ("x", "codes"),
        ("ch5", "counter"),
        ("ch1_quality", "noise"),
        ("Alpha1", "noise"),
        ("EXG1", "noise"),
        ("light", "noise"),
    ],
)
def test_a_column_that_is_not_eeg_stays_out(tmp_path, assert_same, name, kind):
    raw = recording()
    values = {
        "codes": marker_column(raw, 400),
        "counter": np.arange(raw.n_times) % 256,
        "noise": np.random.default_rng(0).standard_normal(raw.n_times),
    }
    table = frame_of(raw, ["ch1", "ch2", "ch3", "ch4"], marker=marker_column(raw), **{name: values[kind]})
    table.to_csv(tmp_path / "a.csv", index=False)
    assert_same(trials := load(tmp_path, events=EVENTS), raw)
    assert f"not EEG: {name}." in " ".join(trials.notes)


def test_a_channel_of_codes_stays_out_in_any_format():
    raw = recording().rename_channels(lambda name: f"E{NAMES.index(name)}")
    odd = with_channel(raw, "E4", 1e-6 * marker_column(raw, 400), "eeg").set_annotations(raw.annotations)
    assert load(odd).ch_names == ("E0", "E1", "E2", "E3")


def test_a_constant_stays_out_unless_it_is_the_reference():
    raw = recording().rename_channels(lambda name: f"E{NAMES.index(name)}")
    odd = with_channel(with_channel(raw, "group", 0 * raw.times + 3e-6, "eeg"), "VREF", 0 * raw.times, "eeg")
    assert load(odd.set_annotations(raw.annotations)).ch_names == ("E0", "E1", "E2", "E3", "VREF")


@pytest.mark.parametrize(
    ("fault", "scale"), [("flat", 1), ("flat", 1e-6), ("railed", 1), ("railed", 1e-6), ("dead", 1)]
)
def test_flat_and_railed_channels_do_not_set_the_unit(tmp_path, fault, scale):
    raw = recording()
    table = frame_of(raw, ["ch1", "ch2", "ch3", "ch4"], marker=marker_column(raw))
    values = {
        "flat": 187_500.02,
        "railed": 187_500.02 * np.sign(np.sin(60 * raw.times + 0.1)),
        "dead": 0.01 * np.random.default_rng(0).standard_normal(raw.n_times),
    }[fault]
    table = table.assign(ch2=values, ch3=values, ch4=values)
    table.iloc[:, 1:5] *= scale
    table.to_csv(tmp_path / "a.csv", index=False)
    trials = load(tmp_path)
    assert len(trials.ch_names) == 4
    assert np.allclose(trials.X[:, 0], load(raw).X[:, 0], atol=1e-2)
