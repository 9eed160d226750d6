import functools

import flax.linen as nn
import mne
import numpy as np
import pytest
from sklearn import config_context
from sklearn.model_selection import LeaveOneGroupOut, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import parametrize_with_checks

from jaxalign import InputError
from jaxalign.estimators import Aligner, NetworkClassifier
from tests.reference import error, euclidean
from tests.toys import Power, cohort

DATA = cohort(subjects=3)
SOURCES, TARGET = slice(48), slice(48, None)


def fitted(**target):
    return Aligner().fit(DATA.X[SOURCES], subjects=DATA.subject[SOURCES], **target)


@pytest.mark.parametrize("named", [True, False])
def test_each_subject_gets_its_own_reference(named):
    subjects = DATA.subject if named else None
    own = np.concatenate([euclidean(DATA.X[DATA.subject == name]) for name in DATA.subjects])
    assert error(fitted().transform(DATA.X, subjects), own) < 1e-4
    calibrated = fitted(X_target_unlabeled=DATA.X[48:56]).transform(DATA.X, subjects)
    assert error(calibrated[SOURCES], own[SOURCES]) < 1e-4
    assert error(calibrated[TARGET], euclidean(DATA.X[TARGET], slice(8))) < 1e-4


def test_the_inductive_form_equals_moabbs():
    from moabb.datasets.preprocessing import EuclideanAlignment

    X = DATA.X - DATA.X.mean(-1, keepdims=True)
    found = Aligner(reference="training").fit(X[SOURCES], subjects=DATA.subject[SOURCES]).transform(X[TARGET])
    assert error(found, EuclideanAlignment(estimator="scm").fit(X[SOURCES]).transform(X[TARGET])) < 1e-4


def test_a_lone_trial_needs_calibration():
    with pytest.raises(InputError, match="whitened by itself"):
        fitted().transform(DATA.X[-1:])
    aligner = fitted(X_target_labeled=DATA.X[48:56])
    assert error(aligner.transform(DATA.X[-1:]), aligner.transform(DATA.X[TARGET])[-1:]) < 1e-6


def test_epochs_are_matched_by_channel_name():
    info = mne.create_info(["C3", "Cz", "C4", "Pz", "STI"], 100.0, ["eeg"] * 4 + ["stim"])
    epochs = mne.EpochsArray(np.pad(DATA.X, [(0, 0), (0, 1), (0, 0)], constant_values=5), info, verbose=False)
    aligner = Aligner(reference="training").fit(epochs)
    assert error(aligner.transform(epochs.copy().reorder_channels(info.ch_names[::-1])), euclidean(DATA.X)) < 1e-4
    with pytest.raises(InputError, match="'Cz'"):
        aligner.transform(epochs.copy().drop_channels("Cz"))
    with pytest.raises(InputError, match="50 Hz"):
        aligner.transform(epochs.copy().resample(50, verbose=False))


@pytest.mark.slow
def test_subjects_are_routed_through_cross_validation():
    pipeline = make_pipeline(Aligner(), NetworkClassifier(Power(), epochs=40))
    X, y = DATA.X * 1e-6, np.array(["left", "right"])[DATA.y]
    with config_context(enable_metadata_routing=True):
        params = {"subjects": DATA.subject, "groups": DATA.subject}
        assert cross_val_score(pipeline, X, y, cv=LeaveOneGroupOut(), params=params, error_score="raise").mean() > 0.9


@pytest.mark.slow
def test_fine_tuning_follows_the_targets_labels():
    swapped = {"X_target_labeled": DATA.X[48:60], "y_target_labeled": 1 - DATA.y[48:60]}
    scores = [
        NetworkClassifier(Power(), align="euclidean", epochs=40, finetune=how)
        .fit(DATA.X[SOURCES], DATA.y[SOURCES], DATA.subject[SOURCES], **swapped)
        .score(DATA.X[60:], DATA.y[60:])
        for how in ("none", "probe")
    ]
    assert scores[0] > 0.9
    assert scores[1] < 0.1
    with pytest.raises(InputError, match="needs X_target_labeled"):
        NetworkClassifier(finetune="probe").fit(DATA.X, DATA.y)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("mode", "finetune", "epochs"),
    [
        ("train", "none", False),
        ("train_and_target_unlabeled_20p", "none", True),
        ("train_and_target_labeled_50p", "probe", False),
    ],
)
@pytest.mark.slow
def test_inside_moabbs_cross_subject_evaluation(tmp_path, monkeypatch, mode, finetune, epochs):
    from moabb.datasets.fake import FakeDataset
    from moabb.evaluations import CrossSubjectEvaluation
    from moabb.paradigms import LeftRightImagery

    for name in ("MNE_DATA", "MOABB_RESULTS", "_MNE_FAKE_HOME_DIR"):
        monkeypatch.setenv(name, str(tmp_path))
    seen, fit = [], Aligner.fit

    def watched(self, *arguments, **keywords):
        seen.append((len(fit(self, *arguments, **keywords).whiteners_), self.target_whitener_ is not None))
        return self

    monkeypatch.setattr(Aligner, "fit", functools.wraps(fit)(watched))
    dataset = FakeDataset(["left_hand", "right_hand"], n_subjects=3, n_sessions=1, n_runs=1, seed=0)
    pipelines = {
        "own": make_pipeline(
            NetworkClassifier(Power(), align="riemannian", epochs=2, finetune=finetune, finetune_epochs=2)
        ),
        "steps": make_pipeline(Aligner(), NetworkClassifier(Power(), epochs=2)),
    }
    evaluation = CrossSubjectEvaluation(
        LeftRightImagery(), [dataset], cs_mode=mode, hdf5_path=str(tmp_path), overwrite=True, return_epochs=epochs
    )
    results = evaluation.process(pipelines)
    assert len(results) == 6
    assert results["score"].between(0, 1).all()
    assert seen == [(2, mode != "train")] * 6


class Flat:
    """scikit-learn's checks make tables only. This reads each row as a trial of one sample."""

    def __sklearn_tags__(self):
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array, tags.input_tags.three_d_array = True, False
        return tags

    def _signals(self, X, **options):
        from sklearn.utils.validation import check_array

        return super()._signals(X if getattr(X, "ndim", 0) == 3 else check_array(X)[..., None], **options)


class FlatAligner(Flat, Aligner):
    def transform(self, X, subjects=None, *, sessions=None, groups=None):
        return super().transform(X, subjects, sessions=sessions, groups=groups)[..., 0]


class Linear(nn.Module):
    classes: int

    @nn.compact
    def __call__(self, x):
        return nn.Dense(self.classes)(x[..., 0])


class FlatClassifier(Flat, NetworkClassifier):
    pass


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxalign.AlignmentWarning")
@parametrize_with_checks(
    [
        FlatAligner(),
        FlatAligner(reference="training"),
        FlatClassifier(Linear, epochs=30, learning_rate=0.1),
    ]
)
def test_scikit_learns_checks(estimator, check):
    check(estimator)
