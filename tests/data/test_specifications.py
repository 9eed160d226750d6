"""What each format's specification says, where a reader or a habit would give something else."""

import edfio
import mne
import numpy as np
import pytest
import scipy.io

from jaxalign import load
from tests.recordings import (
    EVENTS,
    NAMES,
    classes_of,
    frame_of,
    marker_column,
    microvolts,
    recording,
    with_channel,
    written,
    xdf_bytes,
)
from tests.reference import error

RAW = recording()
CLASSES = classes_of(RAW)
CODES = RAW.annotations.description.tolist()
PAUSE = 10 * 128  # within the third trial
WITHOUT_THE_THIRD = CLASSES[:2] + CLASSES[3:]


def edf_of(path, *more, units=("uV",) * 4):
    signal, file = (edfio.BdfSignal, edfio.Bdf) if path.suffix == ".bdf" else (edfio.EdfSignal, edfio.Edf)
    columns = zip(microvolts(RAW).T, NAMES, units, strict=True)
    signals = [signal(x, 128, label=name, physical_dimension=unit) for x, name, unit in columns]
    notes = [edfio.EdfAnnotation(onset, None, code) for onset, code in zip(RAW.annotations.onset, CODES, strict=True)]
    has_trigger = any(one.label in ("Status", "Trigger") for one in more)
    file([*signals, *more], annotations=None if has_trigger else notes).write(path)
    return path


@pytest.mark.parametrize("rate", [64, 128, 256])
@pytest.mark.parametrize(("suffix", "kind"), [(".edf", edfio.EdfSignal), (".bdf", edfio.BdfSignal)])
def test_a_trigger_is_the_whole_number_nearest_to_its_scaled_value(tmp_path, suffix, kind, rate):
    codes = np.repeat(3.0 * marker_column(RAW, 8), 2)[:: 256 // rate]
    path = edf_of(tmp_path / f"a{suffix}", kind(codes, rate, label="Trigger", physical_range=(0, 13)))
    assert load(path, events="3=left,6=right").y.tolist() == CLASSES


def test_biosemi_means_the_stored_integers_and_marks_its_pauses(tmp_path):
    status = 32 * marker_column(RAW, 8) | 1 << 20
    status[:128] |= 1 << 16
    status[PAUSE : PAUSE + 128] |= 1 << 16
    scaled = (status + 2**23) * (2**19 - 1) / (2**24 - 1) - 2**18
    path = edf_of(
        tmp_path / "a.bdf", edfio.BdfSignal(scaled, 128, label="Status", physical_range=(-(2**18), 2**18 - 1))
    )
    for data in (path, mne.io.read_raw_bdf(path, verbose="error")):
        assert load(data, events="32=left,64=right").y.tolist() == WITHOUT_THE_THIRD


@pytest.mark.parametrize("units", [("uV", "uV", "uV", ""), ("uv", "", "UV", "uV")])
def test_a_channel_without_a_known_unit_is_like_the_others(tmp_path, assert_same, units):
    assert_same(load(edf_of(tmp_path / "a.edf", units=units), events=EVENTS), RAW, 1e-3)


def test_a_slower_channel_is_resampled_without_its_future_if_the_filter_is_causal(tmp_path):
    found = []
    for later in (0.0, 500.0):
        slow = np.where(np.arange(34 * 64) > 32 * 64, later, 10 * np.sin(np.arange(34 * 64)))
        signal = edfio.EdfSignal(slow, 64, label="Oz", physical_dimension="uV", physical_range=(-999, 999))
        found.append(load(edf_of(tmp_path / "a.edf", signal), events=EVENTS, causal=True).X)
    np.testing.assert_array_equal(*found)
    assert found[0][:, 4].std() == pytest.approx(10 / 2**0.5, rel=0.15)


@pytest.mark.parametrize("name", ["edges", "badminton", "bad", "Edge", "bad_word"])
def test_a_class_may_have_a_name_that_mne_gives_a_meaning(assert_same, name):
    raw = RAW.copy()
    raw.annotations.rename({"1": name})
    raw.annotations.duration[:] = 3.5
    assert_same(load(raw, events=f"{name}=left,2=right"), RAW)


def test_bad_is_a_class_beside_good():
    raw = RAW.copy()
    raw.annotations.rename({"1": "bad", "2": "good"})
    assert len(load(raw)) == 8


@pytest.mark.parametrize(("latency", "wanted"), [(PAUSE + 0.5, WITHOUT_THE_THIRD), (RAW.n_times + 0.5, CLASSES)])
def test_eeglab_marks_a_boundary_with_minus_99(tmp_path, latency, wanted):
    stored = scipy.io.loadmat(path := written(RAW, tmp_path / "a.set"))
    events = np.concatenate([stored["event"], stored["event"][:, :1]], 1)
    for event, code in zip(events[0], [*CODES, -99], strict=True):
        event["type"] = np.array([[float(code)]])
    events[0, -1]["latency"] = np.array([[latency]])
    scipy.io.savemat(path, {key: value for key, value in stored.items() if key[0] != "_"} | {"event": events})
    assert load(path, events=EVENTS).y.tolist() == wanted


def test_a_projection_is_applied_as_mne_applies_it(tmp_path):
    raw = RAW.copy().set_eeg_reference(projection=True, verbose="error")
    wanted = load(RAW, events=EVENTS, average_reference=True).select(channels="C3,C4")
    assert error(load(written(raw, tmp_path / "a_raw.fif"), events=EVENTS, channels="C3,C4").X, wanted.X) < 1e-4
    epochs = mne.Epochs(raw, tmin=0, tmax=1, baseline=None, proj="delayed", verbose="error")
    epochs.save(tmp_path / "a-epo.fif", verbose="error")
    assert np.abs(load(tmp_path / "a-epo.fif").X.mean(1)).max() < 1e-3


def test_channels_tsv_names_the_channels_of_a_file_that_numbers_them(tmp_path, assert_same, refused):
    raw = RAW.copy().reorder_channels(NAMES[::-1])
    raw.rename_channels({name: f"Ch{number}" for number, name in enumerate(raw.ch_names, 1)})
    path = written(raw, tmp_path / "sub-1_task-a_eeg.fif")
    table = tmp_path / "sub-1_task-a_channels.tsv"
    table.write_text("name\ttype\n" + "".join(f"{name}\tEEG\n" for name in NAMES[::-1]))
    assert_same(load(path, events=EVENTS, channels=NAMES), RAW)
    table.write_text("name\ttype\nC3\tEEG\n")
    with refused("names 1 channels, and the recording 4 others"):
        load(path)


def test_files_that_cannot_be_read_get_advice_that_works(tmp_path, refused):
    np.save(tmp_path / "a.npy", np.zeros((2, 3)))
    for data in (tmp_path, tmp_path / "a.npy"):
        with refused(r"\.npz file"):
            load(data)
    with refused("no EEG, only channels of the type misc; remove it"):
        load(with_channel(RAW, "x", RAW.times, "misc").pick("x"))


def amplifier(rows=slice(None), rate=128):
    return "amp", "EEG", rate, NAMES, 500 + RAW.times[rows], microvolts(RAW)[rows]


def numbers(rows, rate=0, labels=("",), late=0.0):
    return "cues", "Markers", rate, labels, 500 + late + RAW.annotations.onset, np.reshape(rows, (8, -1))


NUMBERS = np.array(CODES, float)
TICKS = "cues", "Markers", 128, [""], 500 + RAW.times, marker_column(RAW, 8)[:, None]
XDF_FILES = {
    "samples sent twice": [amplifier(np.r_[:1500, 1400 : RAW.n_times]), numbers(NUMBERS)],
    "markers recorded twice": [amplifier(), numbers(NUMBERS), numbers(NUMBERS, late=0.02)],
    "markers that state a rate": [amplifier(), numbers(NUMBERS, rate=500)],
    "a marker at every tick": [amplifier(), TICKS],
    "the trial's number and its code": [amplifier(), numbers(np.c_[1:9, NUMBERS], labels=["trial", "code"])],
    "a channel for each code": [amplifier(), numbers(2.0 * np.eye(2)[NUMBERS.astype(int) - 1], labels=["1", "2"])],
}


@pytest.mark.parametrize("case", XDF_FILES)
def test_xdf_gives_each_trial_once_and_in_its_place(tmp_path, assert_same, case):
    (tmp_path / "a.xdf").write_bytes(xdf_bytes(*XDF_FILES[case]))
    assert_same(load(tmp_path, events=EVENTS), RAW)


def test_xdf_streams_of_one_name(tmp_path, assert_same, refused):
    path = tmp_path / "a.xdf"
    path.write_bytes(xdf_bytes(amplifier(slice(PAUSE + 9, None)), amplifier(slice(PAUSE)), numbers(NUMBERS)))
    assert load(path, events=EVENTS).y.tolist() == WITHOUT_THE_THIRD
    path.write_bytes(xdf_bytes(amplifier(slice(PAUSE)), amplifier(), numbers(NUMBERS)))
    with refused("the streams 1, 2 are all named amp; set signals to the number of one"):
        load(path, signals="amp")
    assert_same(load(path, events=EVENTS, signals=2), RAW)


def test_xdf_marker_channels_that_disagree_are_chosen_by_name(tmp_path, assert_same, refused):
    (tmp_path / "a.xdf").write_bytes(xdf_bytes(amplifier(), numbers(np.c_[3 - NUMBERS, NUMBERS], labels=["a", "b"])))
    with refused("set marker_column"):
        load(tmp_path, events=EVENTS)
    assert_same(load(tmp_path, events=EVENTS, marker_column="cues:b"), RAW)


def test_a_stated_rate_wins_unless_the_stamps_contradict_it(tmp_path, assert_same, refused):
    (tmp_path / "a.xdf").write_bytes(xdf_bytes(amplifier(rate=125), numbers(NUMBERS)))
    assert load(tmp_path, events=EVENTS).sfreq == 125
    (tmp_path / "a.xdf").write_bytes(xdf_bytes(amplifier(rate=256), numbers(NUMBERS)))
    with refused("states 256 Hz, but its times give about 128 Hz; set recorded_rate"):
        load(tmp_path)
    assert_same(load(tmp_path, events=EVENTS, recorded_rate=128), RAW)


TABLE = frame_of(RAW, marker=marker_column(RAW))
LATENESS = np.repeat(np.random.default_rng(0).uniform(0, 0.1, len(TABLE)), 14)[: len(TABLE)]
TABLES = {
    "a clock that runs fast": TABLE.assign(time=1.003 * TABLE["time"]),
    "late packets": TABLE.assign(time=TABLE["time"] + LATENESS),
    "bursts": TABLE.assign(time=TABLE.index // 60 * 60 / 128 + TABLE.index % 60 * 1e-5),
    "every row twice": TABLE.loc[TABLE.index.repeat(2)],
    "a long break at the end": TABLE.assign(time=TABLE["time"] + 3600 * (TABLE["time"] > 33.5)),
}


@pytest.mark.parametrize("case", TABLES)
def test_a_table_gets_the_rate_of_its_device(tmp_path, assert_same, case):
    TABLES[case].to_csv(tmp_path / "a.csv", index=False)
    assert_same(load(tmp_path, events=EVENTS), RAW, 2e-3)


def test_an_unusual_rate_is_taken_from_even_times_and_asked_for_otherwise(tmp_path, refused):
    path, times = tmp_path / "a.csv", TABLE.index / 173.61
    TABLE.assign(time=times).to_csv(path, index=False)
    assert load(path).sfreq == 173.61
    for table in (TABLE.assign(time=times + LATENESS), TABLES["late packets"][:256]):
        table.to_csv(path, index=False)
        with refused("too uneven .* set recorded_rate"):
            load(path)
