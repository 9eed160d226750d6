"""Blocks, and files of one class, cut into windows."""

import dataclasses

import mne
import numpy as np
import pytest

from jaxalign import Trials, load
from tests.recordings import EVENTS, frame_of, lab, recording, written

CUTTING = {"band": (1, 30), "window": (0, 2)}


def blocks(onsets=(1, 12, 23), seconds=10, codes="aba"):
    return recording().set_annotations(mne.Annotations(onsets, seconds, list(codes)), emit_warning=False)


def test_windows_are_the_trials_of_events_at_each_step():
    trials = load(blocks(), **CUTTING, window_step=4)
    wanted = load(blocks([1, 5, 9, 12, 16, 20, 23, 27, 31], 0, "aaabbbaaa"), **CUTTING)
    assert np.array_equal(trials.X, wanted.X)
    assert (trials.y.tolist(), trials.block.tolist()) == (wanted.y.tolist(), [0, 0, 0, 1, 1, 1, 2, 2, 2])
    assert (trials.preprocessing["window_step"], wanted.block) == (4, None)


def test_long_events_that_give_one_trial_each_are_named():
    assert "The events last 10 s, of which only 0 to 2 s is used" in " ".join(load(blocks(), **CUTTING).notes)


@pytest.mark.parametrize(
    ("raw", "counts"),
    [
        (blocks(seconds=0), [5, 5, 5]),
        (blocks(seconds=[15, 10, 1]), [5, 3]),
        (blocks(seconds=99, codes="a", onsets=[28]), [2]),
    ],
    ids=["no durations", "overlapping and short", "past the end"],
)
def test_windows_stay_within_their_block(raw, counts):
    assert np.bincount(load(raw, **CUTTING, window_step=2).block).tolist() == counts


def test_a_label_on_every_row_gives_blocks(tmp_path):
    raw = recording()
    frame_of(raw, label=np.arange(raw.n_times) // (9 * 128) % 2).to_csv(tmp_path / "a.csv", index=False)
    trials = load(tmp_path / "a.csv", events="0=a,1=b", **CUTTING, window_step=2)
    assert "".join(trials.y) == "aaaabbbbaaaabbb"


def test_a_label_in_the_manifest_is_the_class_of_a_whole_file(tmp_path, refused):
    written(recording(1).set_annotations(None), tmp_path / "rest_raw.fif")
    frame_of(recording(2)).to_csv(tmp_path / "task.csv", index=False)
    (tmp_path / "manifest.csv").write_text("file,subject,label\nrest_raw.fif,ann,rest\ntask.csv,ann,task\n")
    trials = load(tmp_path, **CUTTING)
    assert (trials.y.tolist(), trials.block.tolist()) == (["rest"] * 16 + ["task"] * 16, [0] * 16 + [1] * 16)
    assert len(load(tmp_path, **CUTTING, window_step=1).y) == 64
    (tmp_path / "manifest.csv").write_text("file,subject,label\nrest_raw.fif,ann,rest\ntask.csv,ann,Rest\n")
    with refused("the label is written both"):
        load(tmp_path)


def test_named_events_go_before_a_label(tmp_path):
    (lab(tmp_path, 1) / "manifest.csv").write_text("file,subject,label\nsub-1_raw.fif,ann,patient\n")
    trials = load(tmp_path, events=EVENTS)
    assert (trials.classes.tolist(), trials.block) == (["left", "right"], None)
    assert "The label in the manifest was not used" in " ".join(trials.notes)


def test_a_recording_without_events_can_be_cut_for_a_decoder():
    assert load(recording().set_annotations(None), **CUTTING, window_step=8).y.tolist() == ["unknown"] * 4


def test_blocks_stay_distinct_through_selection_and_pooling():
    trials = load([blocks(), blocks()], **CUTTING, window_step=4)
    assert trials.block.tolist() == np.repeat(np.arange(6), 3).tolist()
    assert load(trials, subjects="2", classes="a").block.tolist() == [3, 3, 3, 5, 5, 5]
    pooled = load({"windows": trials, "trials": load(blocks(), **CUTTING)})
    assert pooled.block.tolist() == [*trials.block, 6, 7, 8]


def test_blocks_enter_the_fingerprint_only_where_there_are_some():
    trials = Trials(np.zeros((2, 1, 2)), [0, 1], "a")
    assert trials.fingerprint() == "a0d28e79a63e599f5abd8a0028dae66ffe8eb314d9e94536d4f223ece5ce97a4"
    assert dataclasses.replace(trials, block=[0, 0]).fingerprint() != trials.fingerprint()


def test_steps_that_cannot_be_taken_are_refused(refused):
    cases = {"under one sample": {"window_step": 1e-9}, "starts before its block": {"window_step": 1, "window": "-1,1"}}
    for cause, options in cases.items():
        with refused(cause):
            load(blocks(), **CUTTING | options)
    with refused("window_step applies to recordings"):
        load(load(blocks()), window_step=1)
    with refused("block holds text"):
        Trials(np.zeros((2, 1, 2)), [0, 1], "a", block=["x", "y"])
