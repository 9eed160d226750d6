"""Files that could be misread without a sign: each is read rightly, named in a note, or refused."""

import mne
import numpy as np
import pandas as pd
import pytest
import scipy.io

from jaxalign import load
from tests.recordings import EVENTS, classes_of, frame_of, marker_column, recording, with_channel, written

RAW = recording()
TABLE = frame_of(RAW, marker=marker_column(RAW))


@pytest.fixture
def read(tmp_path):
    def from_table(table, **selection):
        table.to_csv(tmp_path / "s1.csv", index=False)
        return load(tmp_path / "s1.csv", events=EVENTS, **selection)

    return from_table


def test_a_block_ends_at_a_pause_that_may_hide_the_next_marker():
    raw = recording().set_annotations(mne.Annotations([0, 10, 20], 0, list("121")))
    joined = mne.concatenate_raws([raw.copy().crop(0, 15), raw.copy().crop(22)])
    assert load(joined, window=(0, 0.99), window_step=1).y.tolist() == ["1"] * 10 + ["2"] * 5


def test_columns_may_rename_a_header_and_may_not_reorder_it(read, refused, assert_same):
    assert_same(read(TABLE, columns="time,F3,Cz,C4,Pz,marker"), RAW)
    with refused("its header has 'C4' in column 4, and columns has it in column 2"):
        read(TABLE, columns="time,C4,Cz,C3,Pz,marker")


def test_a_channel_with_a_strange_name_is_left_out_or_named():
    raw = recording(names=["C3", "C4", "Ch1", "Ch2", "Force", "C3_mu", "LHand"])
    trials = load(raw, events=EVENTS)
    assert trials.ch_names == ("C3", "C4", "Ch1", "Ch2", "LHand")
    assert "their names do not show it (channels chooses): LHand." in " ".join(trials.notes)


@pytest.mark.parametrize("packet", [25, 128])
def test_stamps_that_whole_packets_share_give_the_true_rate(read, assert_same, packet):
    assert_same(read(TABLE.assign(time=1.7e9 + TABLE.index // packet * packet / 128)), RAW)


def test_rows_that_were_written_twice_count_once(read, assert_same):
    trials = read(pd.concat([TABLE, TABLE[700:750]]).sort_index())
    assert_same(trials, RAW)
    assert "Left out 50 rows" in " ".join(trials.notes)


def test_times_past_midnight_and_times_that_a_spreadsheet_rounded(read, assert_same, refused):
    moments = pd.Timestamp("2024-01-01 23:59:45") + pd.to_timedelta(TABLE["time"], "s")
    assert_same(read(TABLE.assign(time=moments.dt.strftime("%H:%M:%S.%f"))), RAW)
    assert_same(read(TABLE.assign(time="1.7E+09"), recorded_rate=128), RAW)
    with refused("set recorded_rate, and columns"):
        read(TABLE.assign(time="59:45.0"))


def test_two_marker_columns_of_one_name_that_disagree_are_refused(read, refused):
    table = TABLE.assign(other=np.where(TABLE["marker"], 3 - TABLE["marker"], 0)).rename(columns={"other": "marker"})
    with refused("column 6 and column 7|column 7 and column 6"):
        read(table)


def test_the_end_of_an_emotiv_interval_is_no_event(read):
    starts, ends = TABLE["marker"], TABLE["marker"].shift(64, fill_value=0)
    table = frame_of(RAW, [f"EEG.{name}" for name in RAW.ch_names], MarkerIndex=np.sign(starts - ends))
    assert read(table.assign(MarkerValueInt=starts + ends)).y.tolist() == classes_of(RAW)


def test_a_lost_round_of_the_counter_is_a_pause(read):
    raw = recording(rate=250)
    table = frame_of(raw, [f"EXG Channel {number}" for number in range(4)], Marker=marker_column(raw))
    table = table.assign(**{"Sample Index": table.index % 256, "time": (table.index // 120 + 1) * 0.48})
    assert len(read(table.drop(range(1520, 1776))).y) == 7


def test_bad_stretches_survive_an_export_to_brainvision(tmp_path):
    raw = RAW.copy()
    raw.annotations.append(5.5, 0.5, "BAD_blink")
    trials = load(written(raw, tmp_path / "s1.vhdr"), events=EVENTS)
    assert trials.y.tolist() == np.delete(classes_of(RAW), 1).tolist()


def test_seconds_are_not_taken_for_samples(tmp_path, refused):
    scipy.io.savemat(tmp_path / "s1.mat", {"x": RAW.get_data(), "y": [1, 2, 1], "t": [1, 5, 9]})
    with refused("must be seconds"):
        load(tmp_path / "s1.mat", signals="x", recorded_rate=128, marker_column="y", marker_samples="t")


def test_what_has_no_effect_or_is_left_out_is_named(tmp_path):
    written(RAW, tmp_path / "s1_raw.fif")
    (tmp_path / "manifest.csv").write_text("file,subject,events\ns1_raw.fif,1,1=right;2=left\n")
    notes = " ".join(load(tmp_path, events=EVENTS).notes)
    assert "manifest go before the option events" in notes
    metadata = pd.DataFrame({"hand": ["a", None, "b", "a", "b", "a", None, "b"]})
    epochs = mne.Epochs(RAW, tmin=0, tmax=1, baseline=None, preload=True, verbose="error")
    epochs.metadata = metadata
    assert "Left out 2 epochs that have no event" in " ".join(load(epochs, marker_column="hand").notes)


def test_a_railed_channel_is_named():
    railed = with_channel(RAW.copy().drop_channels("Pz"), "Pz", np.full(RAW.n_times, 0.1875), "eeg")
    assert "Flat or railed, as recorded, is the channel Pz" in " ".join(
        load(railed.set_annotations(RAW.annotations)).notes
    )
