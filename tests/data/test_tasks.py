import mne
import numpy as np
import pytest

from jaxalign import Trials, load
from jaxalign.config.selection import Selection
from jaxalign.data.filtering import looks_ahead
from jaxalign.data.sources import load_selection
from jaxalign.data.tasks import task_of, task_of_name


def named(classes, **more):
    signals = np.random.default_rng(0).normal(size=(len(classes), 2, 128))
    return Trials(signals, classes, 1, sfreq=128, ch_names=["C3", "C4"], **more)


@pytest.mark.parametrize(
    ("task", "examples"),
    [
        ("imagery", "left_hand,right_hand left,right feet,rest LeftHand,BothFeet,tongue 769,770 MI/left,MI/right"),
        ("p300", "Target,NonTarget other,target standard,deviant non-target,target,novel"),
        ("ssvep", "13,17,21,rest 36Hz,40Hz 8.57,10,12 stim_12hz,idle"),
        ("sleep", "W,N1,N2,N3,REM Sleep_stage_W,Sleep_stage_3 wake,N2 awake,asleep"),
        (None, "1,2 T1,T2 T0,T1,T2 13,17,21 rest,11,12 rest,task right,wrong visual/left,visual/right N1,N2"),
        (None, "500Hz,1000Hz open,close face,house target,rest rest,idle stage_1,stage_2"),
    ],
)
def test_the_names_of_the_classes_give_the_task(task, examples):
    for classes in examples.split():
        assert task_of(named(classes.split(","))) == task, classes


def test_what_loading_recorded_goes_before_the_names():
    trials = named(["left", "right"], preprocessing={"paradigm": "ssvep"})
    assert task_of(trials) == task_of(load(trials, band=(5, 30))) == "ssvep"


def test_the_name_of_a_task_counts_only_if_it_is_clear():
    names = ["MotorImagery", "one fist moved", "AuditoryOddball", "ImaginedSpeech", "mi", "sleepdeprivation", ""]
    assert list(map(task_of_name, names)) == ["imagery", "imagery", "p300", None, None, None, None]


def cued(classes, gap=4.0, rate=128, duration=0):
    signals = np.random.default_rng(0).normal(0, 1e-5, (2, round((6 * gap + 4) * rate)))
    raw = mne.io.RawArray(signals, mne.create_info(["C3", "C4"], rate, "eeg"), verbose="error")
    return raw.set_annotations(mne.Annotations(1 + gap * np.arange(6), duration, classes.split(",") * 3))


@pytest.mark.parametrize(
    ("raw", "task", "band", "end"),
    [
        (cued("left,right"), "imagery", [8, 32], 3),
        (cued("left,right", gap=2), "imagery", [8, 32], 2),
        (cued("left,right", gap=1), None, [0.5, 45], 1),
        (cued("Target,NonTarget", gap=2), "p300", [1, 24], 0.8),
        (cued("36Hz,40Hz"), "ssvep", [7, 45], 3),
        (cued("5Hz,48Hz"), "ssvep", [4, 60], 3),
        (cued("W,N3", gap=30), "sleep", [0.1, 45], 29.99),
        (cued("1,2"), None, [0.5, 45], 3),
        (cued("1,2", gap=0.2, rate=80), None, [0.5, 36], 0.8),
    ],
)
def test_a_recording_gets_the_band_and_window_of_its_task(raw, task, band, end):
    trials = load(raw)
    assert (task_of(trials), trials.preprocessing["band"], trials.preprocessing["window"]) == (task, band, [0, end])
    assert ("task is unknown" in " ".join(trials.notes)) == (task is None)


class MotorRecipe(Selection):
    usual_paradigm = "imagery"


def test_a_recipe_goes_before_the_names():
    raw = cued("Target,NonTarget", gap=2)
    np.testing.assert_array_equal(load_selection(raw, MotorRecipe()).X, load(raw, band="8,32", window="0,3").X)


def test_every_30_s_of_a_sleep_stage_is_a_trial():
    assert load(cued("W,N3", gap=90, duration=90, rate=100)).y.tolist() == (["W"] * 3 + ["N3"] * 3) * 3


def test_paradigm_names_the_task_of_ready_trials():
    ready = named([0, 1])
    trials = load(ready, paradigm="p300")
    assert task_of(trials) == "p300"
    np.testing.assert_array_equal(trials.X, ready.X)


def test_trials_look_ahead_if_a_filter_ran_backwards_over_later_samples():
    simulated = {"subjects": 1, "channels": "C3"}
    ahead, forwards = load("simulated", **simulated), load("simulated", causal=True, **simulated)
    assert looks_ahead(ahead)
    assert looks_ahead(load(ahead, band=(9, 20), causal=True))
    assert not looks_ahead(forwards)
    assert not looks_ahead(load(forwards, rate=64))
    assert looks_ahead(load({"a": forwards, "b": ahead}))

    ready = named([1, 2])
    assert not looks_ahead(ready)
    assert not looks_ahead(load(ready, band=(5, 30)))
    assert looks_ahead(load(ready, band=(5, 30), window=(0, 0.5)))
    assert looks_ahead(load(ready.to_epochs(), band=(5, 30), window=(0, 0.5)))
    assert not looks_ahead(load(ready, band=(5, 30), window=(0, 0.5), causal=True))
