"""Trials are the ones that the experimenter meant, whichever channel, column or file holds the events."""

import mne
import numpy as np
import pandas as pd
import pytest
import scipy.io

from jaxalign import load
from jaxalign.data.files.levels import trigger_events
from tests.recordings import EVENTS, NAMES, classes_of, frame_of, marker_column, recording, with_channel, written


def notes(trials):
    return " ".join(trials.notes)


def steps(text):
    """`0:5 1:2` is five samples of 0 and two of 1."""
    return np.concatenate([np.full(int(run.split(":")[1]), int(run.split(":")[0])) for run in text.split()])


@pytest.mark.parametrize(
    ("channel", "wanted"),
    [
        ("0:99 1:20 257:5 1:20 0:99 2:9 0:99", "1 257 2"),
        ("0:99 2:30 100:3 2:30 0:99 2:9 0:99", "2 100 2"),
        ("0:99 256:5 257:5 1:20 0:99 1:9 0:99", "256 257 1"),
        ("0:99 1:1 3:9 2:1 0:99", "3"),
        ("0:99 1:1 3:1 7:9 0:99", "7"),
        ("0:99 1:9 3:1 2:9 0:99", "1 2"),
        ("0:99 1:1 0:99 2:1 0:99", "1 2"),
        ("0:99 3:50 1:50 0:99 3:50 2:50 0:99", "3 1 3 2"),
        ("0:99 1:50 3:50 1:50 2:50 1:50 0:9", "1 3 1 2 1"),
        ("255:99 1:5 255:99 2:5 255:99", "1 2"),
        ("0:2 255:99 1:5 255:99 2:5 255:99", "1 2"),
        ("1:5 0:99 2:5 0:99", "2"),
    ],
    ids=[
        "a button during a cue",
        "a response replaces the cue for a moment",
        "a button before the cue",
        "slow edges",
        "an edge of two samples",
        "an edge between two codes",
        "pulses of one sample",
        "a cue follows the fixation without a rest",
        "codes held until the next",
        "a high resting level",
        "a high resting level after the start",
        "a start within a pulse",
    ],
)
def test_steps_of_a_trigger_channel(channel, wanted):
    events, _ = trigger_events(steps(channel), "STI", 100, every_step=False)
    assert " ".join(event.code for event in events if not (event.optional or event.remnant)) == wanted


def test_plain_pulses_are_the_events_of_mne():
    values = np.repeat(np.random.default_rng(0).integers(1, 255, 60) * (np.arange(60) % 2), 30)
    raw = mne.io.RawArray(values[None], mne.create_info(["STI"], 200, "stim"), verbose="error")
    events, _ = trigger_events(values, "STI", 200, every_step=False)
    assert [[event.sample, 0, int(event.code)] for event in events] == mne.find_events(raw, verbose="error").tolist()


def test_a_release_is_named_and_can_be_counted(assert_same):
    raw = recording()
    status = marker_column(raw, width=100)
    status[150:160] += 512
    assert_same(trials := load(with_channel(raw, "Status", status), events=EVENTS), raw)
    assert "every_step" in notes(trials)
    assert len(load(with_channel(raw, "Status", status), events=EVENTS, every_step=True).y) == 9


@pytest.mark.parametrize("width", [5, 400])
def test_lines_that_stay_high_need_not_be_typed(assert_same, width):
    raw = recording()
    assert_same(load(with_channel(raw, "Status", 0xFF00 + marker_column(raw, width)), events=EVENTS), raw)


@pytest.mark.parametrize(("name", "options"), [("Event", {}), ("photo", {"marker_column": "photo"})])
def test_a_marker_channel_that_is_typed_as_eeg(assert_same, name, options):
    raw = recording()
    odd = with_channel(raw, name, 1e-6 * marker_column(raw, 3), "eeg")
    odd.annotations.append(0.5, 0, "Recording starts")
    assert_same(load(odd, events=EVENTS, **options), raw)


def test_annotations_and_triggers_give_each_trial_once(assert_same, refused):
    raw = recording()
    both = with_channel(raw, "STI 014", np.roll(marker_column(raw), 1)).set_annotations(raw.annotations)
    assert_same(load(both, events=EVENTS), raw)
    both = with_channel(raw, "STI 014", np.roll(marker_column(raw), 20)).set_annotations(raw.annotations)
    with refused("at different times; set marker_column"):
        load(both, events=EVENTS)
    assert_same(load(both, events=EVENTS, marker_column="annotations"), raw)


def test_several_marker_columns(tmp_path, assert_same, refused):
    raw, path = recording(), tmp_path / "a.csv"
    codes = marker_column(raw)
    for other in (codes, 7 * (codes > 0)):
        frame_of(raw, Marker0=other, Marker1=codes).to_csv(path, index=False)
        assert_same(load(path, events=EVENTS), raw)
    frame_of(raw, Marker0=2 * (codes > 0), Marker1=codes).to_csv(path, index=False)
    for events in (EVENTS, "2=right"):
        with refused("Marker0 and Marker1 .* set marker_column"):
            load(path, events=events)
    assert_same(load(path, events=EVENTS, marker_column="Marker1"), raw)


def test_class_zero(tmp_path, refused):
    raw, path = recording(), tmp_path / "a.csv"
    codes = marker_column(raw)
    frame_of(raw, marker=np.where(codes, codes - 1, np.nan)).to_csv(path, index=False)
    assert load(path, events="0=left,1=right").y.tolist() == classes_of(raw)
    assert "The value 0 of marker is a class only if" in notes(load(path))
    frame_of(raw, label=np.arange(raw.n_times) // 512 % 2).to_csv(path, index=False)
    assert load(path, events="0=left,1=right").y.tolist() == ["left", "right"] * 4
    frame_of(raw, marker=codes).to_csv(path, index=False)
    with refused("unknown event '0'"):  # here, 0 only fills the column
        load(path, events="0=left,1=right")


def test_a_column_that_is_filled_with_another_value(tmp_path):
    frame_of(recording(), marker=marker_column(recording(), rest=-1)).to_csv(tmp_path / "a.csv", index=False)
    assert load(tmp_path / "a.csv").classes.tolist() == ["1", "2"]


def test_eeglab_epochs_have_the_class_of_their_event_at_time_zero(tmp_path):
    raw, path = recording(), tmp_path / "a.set"
    epochs = mne.Epochs(raw, tmin=-0.5, tmax=1, baseline=None, preload=True, verbose="error")
    epochs.export(path, verbose="error")
    fields = {key: value for key, value in scipy.io.loadmat(path).items() if not key.startswith("__")}
    rows, events = [], []
    for place, code in enumerate(raw.annotations.description):
        kinds, milliseconds = [str(3 - int(code)), code, str(3 - int(code))], [-250.0, 0.0, 500.0]
        rows.append(
            (np.array(kinds, object), np.array(milliseconds, object), np.array(["x", "ab"[place % 2], "x"], object))
        )
        events += [(kind, 193 * place + 65 + 0.128 * time) for kind, time in zip(kinds, milliseconds, strict=True)]
    fields["epoch"] = np.array(rows, [(name, object) for name in ("eventtype", "eventlatency", "eventside")])
    fields["event"] = np.array(events, [("type", object), ("latency", object)])
    scipy.io.savemat(path, fields | {"reject": {"rejmanual": np.eye(8)[2]}}, appendmat=False)

    assert (trials := load(path, events=EVENTS, drop_rejected=False)).y.tolist() == classes_of(raw)
    assert "Kept 1 trials that the file marks as rejected" in notes(trials)
    assert np.array_equal(load(path, events=EVENTS).X, np.delete(trials.X, 2, 0))
    assert load(path, marker_column="side", drop_rejected=False).y.tolist() == ["a", "b"] * 4
    assert load(mne.read_epochs_eeglab(path, verbose="error")[2:], events=EVENTS).y.tolist() == classes_of(raw)[3:]


@pytest.mark.parametrize("seconds", [0, 3.5])
def test_the_rejected_trials_of_a_gdf_file(tmp_path, monkeypatch, seconds):
    raw = recording()
    raw.annotations.append(8.5, seconds, "1023")
    monkeypatch.setattr("mne.io.read_raw_gdf", lambda _: raw.copy())
    (path := tmp_path / "a.gdf").write_text("read by the stand-in")
    assert "Kept 1 trials that the file marks as rejected" in notes(
        kept := load(path, events=EVENTS, drop_rejected=False)
    )
    assert np.array_equal(load(path, events=EVENTS).X, np.delete(kept.X, 2, 0))


def test_a_new_segment_of_a_gdf_file_is_a_pause(tmp_path, monkeypatch):
    raw = recording()
    raw.annotations.append(10, 0, "32766")
    monkeypatch.setattr("mne.io.read_raw_gdf", lambda _: raw.copy())
    (path := tmp_path / "a.gdf").write_text("read by the stand-in")
    assert load(path, events=EVENTS).y.tolist() == np.delete(classes_of(recording()), 2).tolist()


def test_a_cue_that_a_crop_cut_into_is_no_trial():
    raw = recording()
    raw.annotations.set_durations(3.5, verbose="error")
    assert load(raw.copy().crop(5), events=EVENTS).y.tolist() == classes_of(raw)[1:]
    assert (trials := load(raw.copy().crop(5.2), events=EVENTS)).y.tolist() == classes_of(raw)[2:]
    assert "whose onset was not recorded: 1 in all" in notes(trials)
    joined = mne.concatenate_raws([raw.copy(), raw.copy().crop(6.5)])
    assert load(joined, events=EVENTS).y.tolist() == classes_of(raw) + classes_of(raw)[2:]


def test_joined_recordings_are_filtered_apart():
    raws = [recording(1), recording(2).apply_function(lambda x: x + 1e-2)]
    apart = load(raws, events=EVENTS)
    assert np.array_equal(load(mne.concatenate_raws(raws), events=EVENTS).X, apart.X)


def test_nan_outside_the_trials_is_a_pause():
    raw = recording(trials=9)
    raw[1, 4400:4410] = np.nan
    raw.annotations.append(34.3, 0.2, "BAD_gap")
    trials = load(raw, events=EVENTS)
    assert np.allclose(trials.X, load(recording(trials=9), events=EVENTS).X[:8], atol=1e-3)
    assert "NaN or infinity outside the trials" in notes(trials)


@pytest.mark.parametrize(("sample", "is_whole"), [(4400, True), (9000, False)])
def test_a_brainvision_marker_after_the_end(tmp_path, assert_same, refused, sample, is_whole):
    path = written(recording(), tmp_path / "a.vhdr")
    with path.with_suffix(".vmrk").open("a") as file:
        file.write(f"Mk99=Stimulus,S 99,{sample},1,0\nMk100=Stimulus,S 98,{sample + 1},1,0\n")
    if is_whole:
        assert_same(trials := load(path, events=EVENTS), recording())
        assert "outside the data" in notes(trials)
    else:
        with refused("cut short"):
            load(path, events=EVENTS)


@pytest.fixture
def bids(tmp_path):
    """Writes a BIDS folder whose recording has triggers, and gives a function that adds the events."""
    raw = recording()
    written(with_channel(raw, "STI 014", marker_column(raw, 4)), tmp_path / "sub-01/eeg/sub-01_task-a_eeg.fif")
    (tmp_path / "dataset_description.json").write_text("{}")

    def with_events(name="sub-01/eeg/sub-01_task-a_events.tsv", rows=slice(None), **columns):
        table = pd.DataFrame({"onset": raw.annotations.onset, "duration": "n/a", **columns})
        table[rows].to_csv(tmp_path / name, sep="\t", index=False)
        return tmp_path

    return with_events


@pytest.mark.parametrize("name", ["sub-01/eeg/sub-01_task-a_events.tsv", "task-a_events.tsv"])
@pytest.mark.parametrize("events", ["left,right", EVENTS])
def test_events_tsv_goes_before_the_triggers(bids, name, events):
    classes = classes_of(recording())
    root = bids(name, slice(2, 6), trial_type=classes)
    for source in (root, root / "sub-01", root / "sub-01/eeg/sub-01_task-a_eeg.fif"):
        assert load(source, events=events).y.tolist() == classes[2:6]
    assert load(root, events=EVENTS, marker_column="STI 014").y.tolist() == classes


def test_the_columns_of_events_tsv(bids, refused):
    classes = classes_of(recording())
    root = bids(trial_type=classes, value=10 + np.arange(8), stim_side=list("aabbaabb"))
    assert load(root, events="left,right").y.tolist() == classes
    assert load(root, events="10=first,17=last").y.tolist() == ["first", "last"]
    assert load(root, marker_column="stim_side").y.tolist() == list("aabbaabb")
    with refused("Did you mean 'stim_side'"):
        load(root, marker_column="stim_sid")
    bids(onset=[-1, 5, 9, 9.5, 17, 21, 25, 99], trial_type=["a", "a", "a", "BAD_blink", *"aaaa"], duration=2)
    assert len((trials := load(root)).y) == 4
    assert "at the edge of a recording: 2 in all" in notes(trials)


def test_the_types_of_channels_tsv(bids):
    root = bids(trial_type=classes_of(recording()))
    table = pd.DataFrame({"name": [*NAMES, "STI 014"], "type": ["EEG", "EEG", "EEG", "EOG", "TRIG"], "status": "good"})
    table.loc[0, "status"] = "bad"
    table.to_csv(root / "task-a_channels.tsv", sep="\t", index=False)
    assert (trials := load(root)).ch_names == ("Cz", "C4")
    assert "marked as bad: C3" in notes(trials)


def test_an_events_file_of_mne(tmp_path, assert_same):
    raw = recording().crop(0.5)
    mne.write_events(tmp_path / "a_raw-eve.fif", mne.events_from_annotations(raw, int, verbose="error")[0])
    written(raw.copy().set_annotations(None), tmp_path / "a_raw.fif")
    assert_same(load(tmp_path, events=EVENTS), raw)
