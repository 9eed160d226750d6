"""`align` and `fit_alignment`: one entry point for every method."""

import pickle

import jax
import jax.numpy as jnp
import mne
import numpy as np
import pytest

import jaxalign as ja
from jaxalign.config.catalogue import ALIGNMENTS
from jaxalign.estimators import Aligner
from tests.reference import covariances, error, euclidean, signals, slope

PEOPLE = [(1 + seed) * signals(seed, (count, 4, 70), weakest=0.3) for seed, count in enumerate([6, 9, 7])]
ORDER = np.random.default_rng(0).permutation(15)
X, GROUPS = np.concatenate(PEOPLE[:2])[ORDER], np.repeat(["a", "b"], [6, 9])[ORDER]
NEW, NEW_GROUPS = PEOPLE[2], ["c"] * 7


def by_single_functions(method, x):
    """The group `x`, aligned to the first two people."""
    means = [ja.mean_covariance(person) for person in PEOPLE[:2]]
    return {
        "none": lambda: x,
        "euclidean": lambda: ja.euclidean_align(x),
        "riemannian": lambda: ja.riemannian_align(x),
        "shrunk": lambda: ja.euclidean_align(x, shrinkage=0.1),
        "scale": lambda: ja.scale_align(x),
        "barycentre": lambda: ja.barycentre_align(x, ja.covariance_barycentre(means)),
        "transport": lambda: ja.transport_align(x, ja.covariance_barycentre(means, wasserstein=True)),
        "partial": lambda: ja.partial_align(x, ja.covariance_barycentre(means)),
        "monge": lambda: ja.monge_align(x, ja.spectrum_barycentre([ja.power_spectrum(one) for one in PEOPLE[:2]])),
    }[method]()


@pytest.mark.parametrize("method", ALIGNMENTS)
def test_every_built_in_method_learns_from_the_training_people_alone(method):
    aligned = np.asarray(ja.align(X, GROUPS, method))
    for name in "ab":
        assert error(aligned[name == GROUPS], by_single_functions(method, X[name == GROUPS])) < 1e-4
    fitted = ja.fit_alignment(X, GROUPS, method)
    assert np.array_equal(fitted.apply(X, GROUPS), aligned)
    assert error(fitted.apply(NEW, NEW_GROUPS), by_single_functions(method, NEW)) < 1e-4
    assert pickle.dumps(fitted)  # as joblib does for its workers
    estimator = Aligner(method).fit(X, subjects=GROUPS)
    assert error(estimator.transform(NEW), fitted.apply(NEW, NEW_GROUPS)) < 1e-5


@pytest.mark.slow
@pytest.mark.parametrize("method", ALIGNMENTS)
def test_every_built_in_method_runs_under_jit_and_has_the_right_gradient(method, x64):
    x = X.astype(float)
    probe, direction = np.random.default_rng(0).standard_normal((2, *x.shape))
    assert error(jax.jit(lambda x: ja.align(x, GROUPS, method))(x), ja.align(x, GROUPS, method)) < 1e-6

    def loss(x):
        return (ja.align(x, GROUPS, method) * probe).sum()

    wanted = float(slope(loss, x, direction, step=1e-4))
    assert float((jax.jit(jax.grad(loss))(x) * direction).sum()) == pytest.approx(wanted, rel=1e-3)


def test_a_fitted_alignment_passes_into_and_out_of_jit():
    fitted = jax.jit(lambda x: ja.fit_alignment(x, GROUPS, "barycentre"))(X)
    aligned = jax.jit(lambda fitted, x: fitted.apply(x, NEW_GROUPS))(fitted, NEW)
    assert error(aligned, by_single_functions("barycentre", NEW)) < 1e-4
    closed_over = jax.jit(lambda gain: gain * ja.align(X, GROUPS, "barycentre"))(1.0)
    assert error(closed_over, fitted.apply(X, GROUPS)) < 1e-4


def test_later_trials_do_not_reach_a_calibration():
    changed = X.copy()
    last = np.flatnonzero(GROUPS == "a")[-1]
    changed[last, 0] *= 100
    before, after = (np.delete(ja.align(x, GROUPS, "barycentre", first=4), last, 0) for x in (X, changed))
    assert np.array_equal(before, after)


def test_apply_cuts_groups_as_the_fit_did_unless_told_otherwise():
    fitted = ja.fit_alignment(X, GROUPS, first=3)
    assert error(fitted.apply(NEW, NEW_GROUPS), euclidean(NEW, slice(3))) < 1e-5
    assert error(fitted.apply(NEW, NEW_GROUPS, block=3)[3:], euclidean(NEW[3:])) < 1e-5


@pytest.mark.parametrize("method", ["barycentre", "none"])
def test_centring_comes_before_learning_also_for_integers(method):
    integers = (30_000 * X / np.abs(X).max()).astype(np.int16)
    centred = integers - integers.mean(-1, keepdims=True)
    assert error(ja.align(integers, GROUPS, method, centre=True), ja.align(centred, GROUPS, method)) < 1e-5


def test_each_entry_of_the_leading_axes_is_a_cohort_of_its_own():
    bands = np.array([X, X[:, ::-1]])
    assert error(ja.align(bands, GROUPS, "barycentre"), [ja.align(band, GROUPS, "barycentre") for band in bands]) == 0


def two_channels_at_unit_power(trials):
    return np.diag(1 / trials.std((0, 2)))[:2]


class ToPowerOfFirstClass(ja.AlignmentMethod):
    def learn(self, groups, labels):
        return np.mean([trials[classes == 0].std() for trials, classes in zip(groups, labels, strict=True)])

    def fit(self, trials, learnt):
        return np.eye(trials.shape[1]) * learnt / trials.std()


class UnitPower(ja.AlignmentMethod):
    def fit(self, trials, learnt):
        return self.fit_masked(trials, np.ones(len(trials), bool), learnt)

    def fit_masked(self, trials, mask, learnt):
        return jnp.eye(trials.shape[1]) / jnp.sqrt((mask @ (trials**2).mean((1, 2))) / mask.sum())


@pytest.mark.parametrize("method", [two_channels_at_unit_power, f"{__name__}:two_channels_at_unit_power"])
def test_the_users_function(method):
    before = X.copy()
    aligned = np.asarray(ja.align(X, GROUPS, method))
    assert np.array_equal(X, before)
    assert aligned.shape == (15, 2, 70)
    np.testing.assert_allclose(aligned[GROUPS == "a"].std((0, 2)), 1, rtol=1e-5)


def test_the_users_method_learns_from_class_numbers():
    labels = np.where(np.arange(15) % 3, "right", "left")
    fitted = ja.fit_alignment(X, GROUPS, ToPowerOfFirstClass(), labels)
    wanted = np.mean([X[(name == GROUPS) & (labels == "left")].std() for name in "ab"])
    assert float(fitted.apply(NEW, NEW_GROUPS).std()) == pytest.approx(wanted, rel=1e-5)


def test_the_users_method_runs_under_jit_if_it_has_fit_masked():
    found = jax.jit(lambda x: ja.align(x, GROUPS, UnitPower, first=4))(X)
    assert error(found, ja.align(X, GROUPS, "scale", first=4)) < 1e-5
    with pytest.raises(ja.InputError, match="has no fit_masked"):
        jax.jit(lambda x: ja.align(x, GROUPS, two_channels_at_unit_power))(X)


@pytest.mark.parametrize("method", ["barycentre", "monge", "none", two_channels_at_unit_power, ToPowerOfFirstClass])
def test_a_bad_sample_is_named_whatever_the_method(method):
    x = X.copy()
    x[11, 2, 5] = np.nan
    with pytest.raises(ja.InputError, match=f"group '{GROUPS[11]}', trial 11, channel 2"):
        ja.align(x, GROUPS, method)


ENTRIES = {
    "align": lambda x: ja.align(x, GROUPS, "barycentre"),
    "fit_alignment": lambda x: ja.fit_alignment(x, GROUPS),
    "apply": lambda x: ja.fit_alignment(X, GROUPS).apply(x, GROUPS),
    "euclidean_align": ja.euclidean_align,
    "whitener": ja.whitener,
    "scale_align": ja.scale_align,
    "Aligner": lambda x: Aligner().fit(x),
}


@pytest.mark.parametrize("entry", ENTRIES.values(), ids=ENTRIES)
def test_covariances_and_swapped_axes_are_refused(entry):
    with pytest.raises(ja.InputError, match="look like covariances"):
        entry(1e-12 * covariances(X))
    with pytest.raises(ja.InputError, match=r"looks like \(trials, times, channels\)"):
        entry(X.swapaxes(1, 2))


def test_trials_that_only_look_like_those_are_aligned():
    square = signals(shape=(15, 4, 4))
    assert error(ja.euclidean_align(square), euclidean(square)) < 1e-5

    dense = signals(shape=(30, 70, 8), weakest=0.5)
    groups = np.zeros(30, int)
    epochs = mne.EpochsArray(dense, mne.create_info(70, 10.0, "eeg"), verbose="error")
    fitted = ja.fit_alignment(dense, groups, channels=70)
    for aligned in (
        ja.align(dense, groups, channels=70),
        fitted.apply(dense, groups),
        ja.euclidean_align(epochs),
        Aligner(channels=70).fit_transform(dense),
        Aligner().fit_transform(epochs),
    ):
        assert error(aligned, euclidean(dense)) < 1e-4


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ja.align(X.swapaxes(0, 1), GROUPS), "if the axes are swapped"),
        (lambda: ja.align(X, "riemannian"), "the method is the third argument"),
        (lambda: ja.align(X, np.c_[GROUPS, GROUPS]), "join the columns"),
        (lambda: ja.align(X, GROUPS, channels=list("abcd")), "expected their number"),
        (lambda: ja.align(X, GROUPS, ToPowerOfFirstClass), "give them to fit_alignment"),
        (lambda: ja.align(X, GROUPS, channels=70), "got channels=70"),
        (lambda: ja.align(X, GROUPS, "monge", shrinkage=0.1), "no mean covariance to shrink"),
        (lambda: ja.fit_alignment(X, GROUPS, labels=[0, 1]), "one class per trial"),
        (lambda: ja.fit_alignment(X[None], GROUPS, "barycentre"), "learns from one cohort"),
        (lambda: ja.fit_alignment(X, GROUPS, "barycentre").apply(NEW[:, :3], NEW_GROUPS), "fitted to 4 channels"),
        (lambda: ja.fit_alignment(X, GROUPS, "monge").apply(NEW[..., :30], NEW_GROUPS), "trials of 30 samples"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ja.InputError, match=message):
        call()


def test_a_warning_points_at_the_users_call():
    with pytest.warns(ja.AlignmentWarning, match="erases its class") as caught:
        ja.fit_alignment(X, GROUPS, "barycentre").apply(NEW[:1], ["c"])
    assert caught[0].filename == __file__


def epochs_of(x, names="abcd", sfreq=100.0, bads=()):
    info = mne.create_info(list(names), sfreq, "eeg")
    info["bads"] = list(bads)
    return mne.EpochsArray(x, info, verbose="error")


def test_fitted_epochs_find_their_channels_by_name():
    fitted = ja.fit_alignment(epochs_of(X, bads="b"), GROUPS, "barycentre")
    wanted = fitted.apply(NEW[:, [0, 2, 3]], NEW_GROUPS)
    assert error(fitted.apply(epochs_of(NEW[:, ::-1], "dcba"), NEW_GROUPS), wanted) < 1e-5
    with pytest.raises(ja.InputError, match="'c' was fitted, and is missing or bad"):
        fitted.apply(epochs_of(NEW, bads="c"), NEW_GROUPS)
    with pytest.raises(ja.InputError, match="got 250 Hz, and 100 Hz was fitted"):
        fitted.apply(epochs_of(NEW, sfreq=250.0), NEW_GROUPS)


@pytest.mark.parametrize("method", ["barycentre", "scale", "monge"])
def test_loud_trials_and_silent_groups_are_named_by_the_other_methods_too(method):
    loud = X * np.where(np.arange(15) == 3, 1e3, 1).astype("f")[:, None, None]
    with pytest.warns(ja.AlignmentWarning, match=f"group '{GROUPS[3]}' has a trial with over 100 times"):
        ja.align(loud, GROUPS, method)
    with pytest.warns(ja.AlignmentWarning, match="group 'a' holds no signal"):
        ja.align(X * (GROUPS == "b")[:, None, None], GROUPS, method)


def test_filtered_signals_show_swapped_axes_that_the_shape_hides():
    noise = signals(shape=(20, 100, 131), weakest=0.01)
    smooth = noise[..., :-3] + noise[..., 1:-2] + noise[..., 2:-1] + noise[..., 3:]
    with pytest.raises(ja.InputError, match="swapped axes"):
        ja.euclidean_align(smooth.swapaxes(1, 2))
    assert ja.euclidean_align(smooth[..., :64]).shape == (20, 100, 64)
