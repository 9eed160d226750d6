"""The estimators and `jaxalign align` keep people apart, classes in place, and artefacts out."""

import mne
import numpy as np
import pandas as pd
import pytest
from sklearn import config_context
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.model_selection import GroupKFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

import jaxalign
from jaxalign import InputError
from jaxalign.cli.main import main
from jaxalign.estimators import Aligner, NetworkClassifier
from tests.reference import error, euclidean
from tests.toys import changed, saved, with_labels

DATA = with_labels(np.arange(30) % 2, subjects=4)
X = DATA.X.copy()
X[:, 0] *= np.repeat(np.float32([1, 16, 4, 64]), 30)[:, None]
EACH_ALONE = np.concatenate([euclidean(person) for person in np.split(X, 4)])
BY_PERSON = np.repeat([0, 1, 0, 1], 30)


def epochs_of(x, **columns):
    return mne.EpochsArray(x, mne.create_info(4, 64, "eeg"), metadata=pd.DataFrame(columns), verbose="error")


def score(x, **options):
    pipeline = make_pipeline(Aligner(), FunctionTransformer(lambda x: np.log(x.var(-1))), LinearDiscriminantAnalysis())
    return cross_val_score(pipeline, x, DATA.y, cv=GroupKFold(2), error_score="raise", **options)


@pytest.mark.parametrize("column", ["subject", "Subject", "session"])
def test_the_metadata_names_the_groups_in_fit_and_in_transform(column):
    x = DATA.X * np.repeat(np.float32([1, 1.2, 1.4, 1.6]), 30)[:, None, None]  # too alike to be told by the signals
    epochs = epochs_of(x, **{column: DATA.subject})
    wanted = np.concatenate([euclidean(person) for person in np.split(x, 4)])
    assert error(Aligner().fit_transform(epochs), wanted) < 1e-4
    assert error(Aligner().fit(epochs[:30]).transform(epochs), wanted) < 1e-4


def test_unnamed_people_are_told_apart_by_their_signals():
    assert error(Aligner().fit_transform(X, DATA.y), EACH_ALONE) < 1e-4
    assert error(Aligner().fit(X[:60], DATA.y[:60]).transform(X[60:]), EACH_ALONE[60:]) < 1e-4
    assert score(X, groups=DATA.subject).min() > 0.9


def test_routed_groups_stand_for_the_subjects():
    order = np.random.default_rng(0).permutation(60) * 2  # even rows, so the labels stay where they are
    x = X.copy()
    subjects = DATA.subject.copy()
    x[::2] = X[order]
    subjects[::2] = DATA.subject[order]
    with config_context(enable_metadata_routing=True):
        assert score(x, params={"groups": subjects}).min() > 0.9


def test_people_who_cannot_be_divided_are_asked_for():
    order = np.random.default_rng(0).permutation(60)
    with pytest.raises(InputError, match="mixed order; pass subjects"):
        Aligner().fit(X[order], DATA.y[order])
    with pytest.raises(InputError, match="several people"):
        Aligner().fit(X)
    assert error(Aligner(skip_artefacts=False).fit_transform(X, subjects=["one"] * 120), euclidean(X)) < 1e-4


def test_blocks_of_one_person_are_no_people():
    person = with_labels(np.arange(80) // 20 % 2, subjects=1, gain=4)
    assert error(Aligner().fit_transform(person.X), euclidean(person.X)) < 1e-4
    assert error(Aligner().fit_transform(person.X, person.y, person.subject), euclidean(person.X)) < 1e-4


@pytest.mark.parametrize("labels", [BY_PERSON, np.sort(BY_PERSON)])
def test_unnamed_people_of_one_class_are_refused_however_alike(labels):
    with pytest.raises(InputError, match=r"long stretches.*pass subjects"):
        Aligner().fit(DATA.X, labels)
    Aligner(reference="training").fit(DATA.X, labels)
    Aligner(accept="one-class").fit(DATA.X, labels)


def test_a_rare_class_makes_no_long_stretches():
    assert len(Aligner().fit(DATA.X[:30], np.arange(30) == 15).whiteners_) == 1


def test_a_shuffled_fold_of_unnamed_people_is_aligned_as_with_their_names():
    tested = np.arange(120) % 5 == 0
    named = Aligner().fit(X[~tested], DATA.y[~tested], DATA.subject[~tested])
    unnamed = Aligner().fit(X[~tested], DATA.y[~tested])
    assert error(unnamed.transform(X[tested]), named.transform(X[tested], DATA.subject[tested])) < 1e-4


def test_a_new_persons_sorted_classes_are_no_people():
    people = with_labels(np.arange(30) % 2, gain=4)
    new = people.X[60:][np.argsort(people.y[60:])]
    aligner = Aligner().fit(people.X[:60], people.y[:60], people.subject[:60])
    assert error(aligner.transform(new), euclidean(new)) < 1e-4


def test_sessions_of_one_class_are_aligned_by_subject():
    assert error(Aligner().fit_transform(X, DATA.y, DATA.subject, sessions=DATA.y), EACH_ALONE) < 1e-4


@pytest.mark.parametrize("estimator", [Aligner(), NetworkClassifier("mdm", align="euclidean")])
def test_subjects_of_one_class_are_refused(estimator):
    with pytest.raises(InputError, match="one class each"):
        estimator.fit(X, BY_PERSON, DATA.subject)


def test_blocks_of_one_class_are_refused_unless_accepted():
    blocks = np.arange(120) // 15 % 2
    with pytest.raises(InputError, match="align_by='subject'"):
        Aligner(align_by=15).fit(X, blocks, DATA.subject)
    assert len(Aligner(align_by=15, accept="one-class").fit(X, blocks, DATA.subject).whiteners_) == 8


def with_artefact(x):
    x = x.copy()
    x[0, 1] *= 8
    return x


def test_an_artefact_enters_no_reference():
    x = with_artefact(X[:30])
    wanted = euclidean(x, slice(1, None))
    others = {"X": X[30:], "subjects": DATA.subject[30:]}
    assert error(Aligner().fit_transform(x), wanted) < 1e-4
    assert error(Aligner().fit(**others).transform(x), wanted) < 1e-4
    assert error(Aligner().fit(**others, X_target_unlabeled=x).transform(x), wanted) < 1e-4
    assert error(Aligner(skip_artefacts=False).fit_transform(x), euclidean(x)) < 1e-4


def test_the_classifier_reads_the_metadata_and_trains_on_no_artefact():
    def probabilities(rows):
        epochs = epochs_of(with_artefact(X), subject=DATA.subject)
        classifier = NetworkClassifier("mdm", align="euclidean", validation=0).fit(epochs[rows], DATA.y[rows])
        return classifier.predict_proba(epochs[60:])

    found = probabilities(slice(60))
    assert np.mean(found.argmax(1) == DATA.y[60:]) > 0.8
    np.testing.assert_allclose(found, probabilities(slice(1, 60)), atol=1e-4)


def test_the_command_skips_artefacts_and_keeps_the_classes(tmp_path, capsys):
    def export(name, trials, *flags):
        source = saved(trials, tmp_path / f"{name}.npz")
        return main(["align", source, "--out", str(tmp_path / name), "--format", "npz", *flags])

    x = with_artefact(DATA.X)
    assert export("a", changed(DATA, X=x, session=DATA.y)) == 0
    assert error(jaxalign.load(tmp_path / "a" / "aligned.npz").X[:30], euclidean(x[:30], slice(1, None))) < 1e-4
    assert export("b", changed(DATA, session=DATA.y), "--align-by", "session") == 2
    assert export("c", changed(DATA, y=BY_PERSON)) == 2
    assert "one class each" in capsys.readouterr().err
    assert export("d", changed(DATA, y=BY_PERSON), "--accept", "one-class") == 0
