"""The user's alignments in a study: they equal the built-in ones that they restate, and they cannot leak."""

import numpy as np
import pytest

import jaxalign
from jaxalign import InputError, run_study
from jaxalign.config.alignment import parse_alignments
from jaxalign.training.trainer import Trainer
from tests.own_methods import Recolour, RecolourInNumPy, RunningWhiten, Shorten, mdm, predictions_of, whiten
from tests.toys import Power, changed, cohort

DATA = cohort(subjects=3, trials=16, ch_names=["C3", "C4", "Cz", "Pz"])


def test_a_function_equals_the_built_in_method_that_it_restates():
    align = [{"mine": whiten}, "mine-online,mine+adabn,euclidean,euclidean-online,euclidean+adabn"]
    found, scores = predictions_of(DATA, model=Power(), align=align, calibration=6, epochs=3)
    saw = scores.groupby("alignment")["saw"].first()
    for suffix in ("", "-online", "+adabn"):
        np.testing.assert_allclose(found[f"Power mine{suffix}"], found[f"Power euclidean{suffix}"], atol=1e-3)
        assert saw[f"mine{suffix}"] == saw[f"euclidean{suffix}"]


@pytest.mark.slow
@pytest.mark.parametrize("robust", [False, True])
def test_streams_of_numpy_code_equal_the_compiled_ones(robust):
    streams = "exact,window+kmeans+buffer,running,forget+buffer+frozen,ttime"
    align = {"mine+adaptive": RunningWhiten(), "adaptive": "adaptive"}
    settings = {"epochs": 3, "targets": 1, "robust": robust, "baseline_scale": "none"}
    found, _ = predictions_of(DATA, model=Power(), align=align, stream=streams, **settings)
    assert len(found) == 10
    for name in (name for name in found if "mine" in name):
        np.testing.assert_allclose(found[name], found[name.replace("mine+", "")], atol=2e-3, err_msg=name)


def trials_handed_to(method_of, **settings):
    """For each call of the method, the rows of the data that it got."""
    calls = []

    def spy(trials):
        assert trials.base is None, "the array leads on to other trials"
        calls.append({int(np.abs(DATA.X - trial).max((1, 2)).argmin()) for trial in trials})
        trials[:] = np.nan  # it must have been a copy
        return np.eye(4)

    predictions_of(DATA, model="csp-lda", targets=1, **settings, align=method_of(spy))
    return [rows for rows in calls if min(rows) < 16]


def test_it_is_handed_only_the_trials_that_the_protocol_allows():
    assert trials_handed_to(lambda spy: {"mine": spy}, align_by=8) == [set(range(8)), set(range(8, 16))]
    assert trials_handed_to(lambda spy: {"mine-online": spy}, calibration=6) == [set(range(6))]
    so_far = [set(range(count)) for count in range(1, 17)]
    assert trials_handed_to(lambda spy: {"mine+adaptive": spy}) == so_far


def test_it_learns_from_the_training_subjects_of_each_fold_alone():
    learnt_from = []

    class Spy(jaxalign.AlignmentMethod):
        def learn(self, groups, labels):
            rows = [int(np.abs(DATA.X - trial).max((1, 2)).argmin()) for trials in groups for trial in trials]
            assert np.array_equal(np.concatenate(labels), DATA.y[rows])
            learnt_from.append(frozenset(DATA.subject[rows].tolist()))
            return set(DATA.subject[rows].tolist())

        def fit(self, trials, learnt):
            assert len(learnt) == 2
            return np.eye(4)

    predictions_of(DATA, model="csp-lda", align=Spy)
    assert set(learnt_from) == {frozenset("12"), frozenset("13"), frozenset("23")}


@pytest.mark.slow
def test_a_method_that_learns_trains_all_folds_at_once_and_equals_its_plain_twin(monkeypatch):
    rounds, train = [], Trainer.results
    monkeypatch.setattr(
        Trainer, "results", lambda self, x, jobs, *rest: rounds.append(len(jobs)) or train(self, x, jobs, *rest)
    )
    align = [{"fast": Recolour(), "plain": RecolourInNumPy()}, "fast-online,plain-online"]
    settings = {"calibration": 6, "finetune": "none,full", "finetune_epochs": 2, "mirror": "0=1", "input_norm": "fixed"}
    found, _ = predictions_of(DATA, model=[Power(), "csp-lda"], align=align, epochs=4, **settings)
    assert rounds == [3] * 3 + [1] * 9
    for name in (name for name in found if "fast" in name):
        np.testing.assert_allclose(found[name], found[name.replace("fast", "plain")], atol=1e-3, err_msg=name)


@pytest.mark.slow
def test_the_targets_trials_do_not_reach_the_weights_of_a_method_that_learns(tmp_path):
    weights = []
    for name, gain in (("a", 1), ("b", np.array([1, 9, 1, 0.1])[:, None])):
        X = np.concatenate([DATA.X[:16] * gain, DATA.X[16:]])
        scores = run_study(changed(DATA, X=X), model=Power(), align=Recolour, epochs=2, out=tmp_path / name)
        weights.append([jaxalign.load_weights(tmp_path / name / path).curve for path in scores["weights"]])
    assert [np.array_equal(*pair) for pair in zip(*weights, strict=True)] == [True, False, False]


def test_it_may_change_the_channels_and_the_length():
    found, _ = predictions_of(DATA, model={"mdm": mdm()}, align=Shorten, targets=3)
    method = Shorten()
    groups = [DATA.X[DATA.subject == subject].astype(float) for subject in DATA.subjects]
    X = np.array([method.apply(method.fit(trials, None), trial) for trials in groups for trial in trials])
    assert X.shape[1:] == (3, 16)
    np.testing.assert_allclose(
        found["mdm Shorten"], mdm().fit(X[:32], DATA.y[:32]).predict_proba(X[32:])[:, 1], atol=1e-4
    )


def test_the_unit_of_its_matrix_does_not_matter():
    align = {"mine": whiten, "tiny": lambda trials: 1e-4 * whiten(trials)}
    found, _ = predictions_of(DATA, model=Power(), align=align, epochs=3, targets=1)
    np.testing.assert_allclose(found["Power tiny"], found["Power mine"], atol=1e-3)


def test_names():
    given = [whiten, {"EA": "euclidean", "Shrunk+adabn": whiten}, "whiten-online,pkg.mod:f+latent,b=pkg.mod:g"]
    names = ["whiten", "EA", "Shrunk+adabn", "whiten-online", "f+latent", "b"]
    assert [str(spec) for spec in parse_alignments(given)] == names
    assert parse_alignments(parse_alignments(given)) == parse_alignments(given)


class KeepsOnItself(jaxalign.AlignmentMethod):
    def learn(self, groups, labels):
        self.target = groups[0]
        return 1

    def fit(self, trials, learnt):
        return whiten(self.target)


class HalfARunningUpdate(jaxalign.AlignmentMethod):
    def fit(self, trials, learnt):
        return whiten(trials)

    def start(self, shape, learnt):
        return 0


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"align": lambda trials: trials}, "return the matrix, and not the aligned trials"),
        ({"align": lambda trials: np.full((4, 4), np.nan)}, "NaN or infinity"),
        ({"align": lambda trials: np.ones((4, 3))}, "a column for each channel"),
        ({"align": lambda trials: np.zeros((4, 4))}, "turns a trial into zeros"),
        ({"align": lambda trials: 1j * np.eye(4)}, "return real ones"),
        ({"align": lambda trials: trials.nothing}, r"AttributeError at test_own_alignments.py:\d+"),
        ({"align": lambda trials: np.random.default_rng().random((4, 4))}, "seed its random numbers"),
        ({"align": KeepsOnItself}, "nothing that they store on self"),
        ({"align": HalfARunningUpdate}, "define all three"),
        ({"align": mdm()}, "subclass of jaxalign.AlignmentMethod"),
        ({"align": {"none": whiten}}, "names a built-in alignment"),
        ({"align": {"none": "euclidean"}}, "names another alignment"),
        ({"align": [lambda x: x, lambda x: x]}, "two alignments are named 'lambda'"),
        ({"align": {"mine+adaptive": whiten}, "stream": "running"}, "no running update"),
        ({"align": Shorten, "mirror": "0=1"}, "leave mirror out"),
    ],
)
def test_faults_are_named_before_anything_is_written(tmp_path, settings, message):
    with pytest.raises(InputError, match=message):
        run_study(DATA, model="csp-lda", out=tmp_path / "run", progress=False, **settings)
    assert not (tmp_path / "run").exists()
