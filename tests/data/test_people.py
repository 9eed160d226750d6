"""One person is never two subjects, and two people are not one."""

import re
from pathlib import PurePath

import numpy as np
import pytest

from jaxalign import InputError, Trials, load, run_study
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
        ("sessionA/sub1 sessionB/sub1", "1 1"),
        ("Ann_day1 ann_day2 bo_day1", "Ann Ann bo"),
        ("Ann/x ann/y bo/x", "Ann Ann bo"),
        ("vp1_pre VP01_post vp2_pre", "VP01 VP01 vp2"),
        ("sub-01_pre sub1_post sub2_pre", "01 01 2"),
        ("zo\u00eb_pre zoe\u0308_post bo_pre", "zoë zoë bo"),
        ("sham_ann tdcs_ann sham_bo tdcs_bo", "ann ann bo bo"),
        ("sham/ann tdcs/bo tdcs/cy", "ann bo cy"),
        ("ann_sham ann_tdcs bo_sham bo_tdcs", "ann ann bo bo"),
        ("wave1/ann wave1/bo wave2/ann", "ann bo ann"),
        ("placebo/sub1 ketamine/sub1", "1 1"),
        ("stroop/sub1 flanker/sub1", "1 1"),
        ("london/sub1 paris/sub2", "1 2"),
        ("LAB-001-V1 LAB-001-V2 LAB-002-V1", "001 001 002"),
        ("MI_ann_1 MI_ann_2 MI_bo_1", "ann ann bo"),
        ("ann_01 ann_02", "ann ann"),
        ("LAB-01-V1 LAB-01-V2 LAB-02-V1", "01 01 02"),
        ("lab1_pre lab1_post lab2_pre", "lab1 lab1 lab2"),
        ("P01_S1 P01_S2 P02_S1", "1 1 2"),
        ("T0/P01 T1/P01 T0/P02", "1 1 2"),
        ("T0/ann T1/ann T0/bo", "ann ann bo"),
        ("V1/x V2/x", "V1 V2"),
        ("ann_baseline ann_6months bo_baseline", "ann ann bo"),
        ("anna_meier bo_jones", "anna bo"),
        ("VP01/lesen VP01/malen VP02/lesen", "VP01 VP01 VP02"),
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
        "ann ann2 bo",
        "001_ann 002_ann 003_bo",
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


@pytest.mark.parametrize(
    ("names", "value", "subjects"),
    [
        ("vorher_ann nachher_ann vorher_bo", "word2", "ann ann bo"),
        ("runde1/ann runde1/bo runde2/ann", "file", "ann bo ann"),
        ("london/sub01 paris/sub01 paris/sub02", "word1+2", "london_sub01 paris_sub01 paris_sub02"),
        ("lesen/sub-01 malen/sub-01 malen/sub-02", "word2", "sub-01 sub-01 sub-02"),
        ("anna_meier anna_schmidt bo_jones", "word1+2", "anna_meier anna_schmidt bo_jones"),
        ("london/ann london/bo paris/cy", "file", "ann bo cy"),
        ("ann/S1 ann/S2 bo/S1", "folder", "ann ann bo"),
        ("S1/ann S1/bo S2/ann", "file", "ann bo ann"),
        ("proj_ann_1 proj_ann_2 proj_bo_1", "word2", "ann ann bo"),
        ("ann_lesen ann_malen", "file", "ann ann"),
        ("LAB-001 LAB-002", "word2", "001 002"),
        ("pilot1 sub1 sub2", "file", "pilot1 sub1 sub2"),
        ("site1_01 site1_02 site2_01", "word1+2", "site1_01 site1_02 site2_01"),
        ("group1/1/x group1/2/x group2/1/x", "word1+2", "group1_1 group1_2 group2_1"),
        ("lab1_01 lab1_02 lab2_01", "file", "lab1 lab1 lab2"),
    ],
)
def test_a_refusal_offers_the_right_reading_and_only_values_that_give_what_it_says(names, value, subjects):
    with pytest.raises(InputError) as caught:
        found(names)
    offers = dict(re.findall(r"(\S+) \(which gives (.*?)\)", str(caught.value)))
    assert value in offers
    assert [one[0] for one in found(names, value)] == subjects.split()
    for offer, people in offers.items():
        assert {one[0] for one in found(names, offer)} == set(people.split(", "))


@pytest.mark.parametrize(
    ("names", "subjects"),
    [("Ann_day1 ann_day2", "Ann ann"), ("sham_ann tdcs_ann", "sham tdcs"), ("london/sub1 paris/sub1", "1 1")],
)
def test_the_first_rule_reads_as_stored_studies_did(names, subjects):
    assert [one[0] for one in found(names, "first-rule")] == subjects.split()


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
