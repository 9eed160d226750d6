import numpy as np
import pytest
from pyriemann.spatialfilters import CSP
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline

from jaxalign import load


@pytest.fixture(scope="module")
def cohort():
    return load()


def covariances(X):
    return (X @ X.transpose(0, 2, 1)).astype(float) / X.shape[2]


def test_default_cohort(cohort):
    assert (cohort.name, cohort.X.shape, cohort.sfreq) == ("simulated", (576, 22, 449), 128)
    assert (cohort.subjects, cohort.classes.tolist()) == (tuple("123456"), ["left_hand", "right_hand"])
    cells = np.stack([cohort.subject, cohort.session, cohort.run, cohort.y], axis=1)
    assert np.unique(cells, axis=0, return_counts=True)[1].tolist() == [12] * 48
    assert 5 < cohort.X.std() < 20


@pytest.mark.slow
def test_a_subject_is_the_same_in_any_cohort_and_process(cohort, fresh_load):
    pair = load(subjects="100,3")
    np.testing.assert_array_equal(pair.X[:96], cohort.X[cohort.subject == "3"])
    assert fresh_load("simulated", subjects="3,100") == (pair.fingerprint(), ["mne"])


@pytest.mark.slow
def test_subjects_all_differ_up_to_a_hundred():
    trials = load(subjects="1-100", channels="C3", window="0,0.5")
    assert trials.subjects == tuple(map(str, range(1, 101)))
    assert len(np.unique(trials.X.reshape(len(trials.subjects), -1), axis=0)) == 100


@pytest.mark.slow
def test_memory_holds_the_signals_once(cohort, peak_bytes):
    two, six = (peak_bytes(lambda subjects=subjects: load(subjects=subjects)) for subjects in ("1-2", "1-6"))
    assert six - two < 1.1 * cohort.X.nbytes * 4 / 6


def test_imagery_weakens_the_rhythm_opposite_the_hand():
    trials = load(channels="C3,C4", window="-1,3.5")
    change = np.log(trials.X[..., 256:].var(axis=2) / trials.X[..., :128].var(axis=2))
    left, right = (change[trials.y == hand].mean(axis=0) for hand in trials.classes)
    assert left[1] < min(-0.05, left[0] - 0.03)
    assert right[0] < min(-0.05, right[1] - 0.03)


def test_subjects_differ_more_than_sessions_and_sessions_more_than_runs(cohort):
    runs = covariances(cohort.X).reshape(6, 2, 2, 24, 22, 22).mean(axis=3)

    def distance(a, b):
        return np.linalg.norm(np.log(np.linalg.eigvals(np.linalg.solve(a, b)).real), axis=-1).mean()

    by_run, by_session = distance(runs[:, :, 0], runs[:, :, 1]), distance(runs[:, 0], runs[:, 1])
    assert distance(runs[:3], runs[3:]) > 1.5 * by_session > 2 * by_run


def test_the_task_is_decodable_but_not_easy(cohort):
    model = make_pipeline(CSP(6), LinearDiscriminantAnalysis())
    subjects = zip(covariances(cohort.X).reshape(6, 96, 22, 22), cohort.y.reshape(6, 96), strict=True)
    scores = [cross_val_score(model, *subject, cv=5).mean() for subject in subjects]
    assert 0.65 < np.mean(scores) < 0.85
    assert min(scores) < 0.65 < 0.85 < max(scores)


def test_band_and_rate():
    trials = load(subjects=1, band="15,20", window="0,2", rate=64)
    power = (np.abs(np.fft.rfft(trials.X)) ** 2).mean(axis=(0, 1))
    assert (trials.X.shape, trials.sfreq) == ((96, 22, 128), 64)
    assert power[28:43].sum() > 0.95 * power.sum()
    assert (trials.preprocessing["band"], trials.preprocessing["window"]) == ([15, 20], [0, 2])


@pytest.mark.parametrize(
    ("selection", "message"),
    [
        ({"subjects": 0}, "numbered from 1"),
        ({"subjects": "S1"}, "numbered from 1"),
        ({"paradigm": "p300"}, "paradigm imagery"),
        ({"classes": "feet"}, "unknown class"),
        ({"window": "0,6"}, "outside the trials"),
        ({"band": "8,64"}, "lower band"),
        ({"rate": 50}, "cannot hold the band 8,32"),
    ],
)
def test_bad_settings_are_refused(selection, message, refused):
    with refused(message):
        load(**selection)
