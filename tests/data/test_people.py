"""One person is never two subjects, and two people are not one."""

from pathlib import PurePath

import numpy as np
import pytest

from jaxalign import Trials, load, run_study
from jaxalign.data.duplicates import duplicates
from jaxalign.data.files.identity import identities


def found(names, subject_from=None):
    return identities([PurePath(f"{name}.edf") for name in names.split()], subject_from)[0]


@pytest.mark.parametrize(
    ("names", "subjects"),
    [
        ("before/ann before/bo after/ann after/bo", "ann bo ann bo"),
        ("train/ann/x train/bo/x test/ann/x", "ann bo ann"),
        ("2024-03-01/ann 2024-03-01/bo 2024-03-02/ann", "ann bo ann"),
        ("2024-03-01_10-30-00_ann/raw 2024-03-02_09-00-00_bo/raw 2024-03-05_10-30-00_ann/raw", "ann bo ann"),
        ("ann_pre/x bo_pre/x ann_post/x", "ann bo ann"),
        ("ann_day1/x bo_day1/x ann_day2/x", "ann bo ann"),
        ("20240301_ann 20240302_bo 20240303_ann", "ann bo ann"),
        ("pre_ann pre_bo post_ann", "ann bo ann"),
        ("left right run1", "1 1 1"),
        ("patients/subject1 controls/subject1", "patients-1 controls-1"),
        ("siteA/sub-1 siteB/sub-1", "sitea-1 siteb-1"),
        ("patients/1/x controls/1/x", "patients-1 controls-1"),
        ("patient1 control1 control2", "patient1 control1 control2"),
        ("patients/subject1 controls/subject2", "1 2"),
        ("before/subject1 after/subject1", "1 1"),
        ("sub-1_control sub-1_drug", "1 1"),
        ("ann/rest ann/task bo/rest bo/task", "ann ann bo bo"),
        ("ann/stroop bo/stroop", "ann bo"),
        ("A01/stroop A01/flanker A02/stroop A02/flanker", "A01 A01 A02 A02"),
        ("HC_01/x HC_02/x PD_01/x", "hc1 hc2 pd1"),
        ("vp_01/x vp_02/x", "vp_01 vp_02"),
        ("study_ann/x study_bo/x", "study_ann study_bo"),
        ("ann_1 ann_2 bo_1", "ann ann bo"),
        ("01 02", "01 02"),
    ],
)
def test_names_that_have_one_reading(names, subjects):
    assert [subject for subject, _, _ in found(names)] == subjects.split()


def test_the_folder_of_a_visit_is_a_session_and_that_of_a_class_is_not():
    assert [session for _, session, _ in found("before/ann after/ann")] == ["before", "after"]
    assert [session for _, session, _ in found("left/ann right/ann")] == ["0", "0"]


@pytest.mark.parametrize(
    "names",
    [
        "coffee/ann coffee/bo water/ann water/bo",
        "coffee_ann coffee_bo water_ann water_bo",
        "ann_1/x ann_2/x bo_1/x",
        "ann1 ann2 bo1",
        "ann_s1 ann_s2 bo_s1",
        "data1 data2",
        "controls/subject1 depressed/subject1",
    ],
)
def test_names_that_have_two_readings_are_refused(names, refused):
    with refused("manifest.csv"):
        found(names)


@pytest.mark.parametrize(
    ("subject_from", "subjects"), [("file", "ann bo ann"), ("folder", "tea tea water"), ("first-rule", "tea tea water")]
)
def test_subject_from_settles_the_reading(subject_from, subjects):
    assert [one[0] for one in found("tea/ann tea/bo water/ann", subject_from)] == subjects.split()


def dataset(subjects, public=None, seed=0):
    who = np.repeat(subjects.split(), 8)
    signals = np.random.default_rng(seed).normal(size=(len(who), 3, 64))
    record = {"dataset": public} if public else {}
    return Trials(signals, np.arange(len(who)) % 2, who, sfreq=64, ch_names=["a", "b", "c"], preprocessing=record)


def test_datasets_of_one_study_share_their_people_and_are_held_out_together():
    sources = {
        "mi": dataset("1 2", "PhysionetMI"),
        "me": dataset("2 3", "PhysionetME", seed=1),
        "other": dataset("1", "Cho2017", seed=2),
    }
    pool = load(sources)
    assert pool.subjects == ("mi+me/1", "mi+me/2", "mi+me/3", "other/1")
    assert set(pool.select(subjects=["mi+me/2"]).session) == {"mi-0", "me-0"}
    assert len(load(sources, pool_as_is=True).subjects) == 5


def test_pooled_people_are_matched_by_a_name_and_not_by_a_number():
    assert load({"a": dataset("1 2"), "b": dataset("1 2")}).subjects == ("a/1", "a/2", "b/1", "b/2")
    assert load({"a": dataset("1 ann"), "b": dataset("1 ann")}).subjects == ("a+b/a-1", "a+b/ann", "a+b/b-1")


def test_datasets_that_share_people_under_other_numbers_are_not_pooled(refused):
    with refused("same people under other numbers"):
        load({"a": dataset("1", "Weibo2014"), "b": dataset("4", "Beetl2021_B")})


def test_trials_that_stand_twice_in_one_run_are_found(refused):
    twice = dataset("1 2")[np.r_[:8, :16]]
    assert list(map(str, duplicates(twice))) == ["8 trials of subject '1', session '0', run '0' stand there twice"]
    with refused("stand there twice, which would leak"):
        run_study(twice, model="mdm", align="none", protocol="within-subject", folds=2, progress=False)
