import numpy as np
import pytest

from jaxalign import Trials, load
from jaxalign.data.filtering import looks_ahead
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
