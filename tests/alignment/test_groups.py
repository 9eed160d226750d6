"""`align`: flat trials with a label each. The compiled path is the definition of what the CPU kernels do."""

import jax
import numpy as np
import pandas as pd
import pytest

import jaxalign
from tests.reference import error, euclidean, signals

LABELS = np.random.default_rng(0).permutation(np.repeat(["b", "a", "10"], [25, 49, 9]))
X = signals(shape=(83, 8, 128)) * np.select([LABELS == "a", LABELS == "b"], [5, 0.2], 1).astype("f")[:, None, None]


@pytest.fixture(params=["kernels", "kernels under jit", "compiled"])
def align(request, monkeypatch):
    if request.param == "kernels":
        return jaxalign.align
    if request.param == "compiled":
        monkeypatch.setenv("JAXALIGN_CPU_KERNELS", "0")
    return lambda x, *args, **options: jax.jit(lambda x: jaxalign.align(x, *args, **options))(x)


def test_unequal_groups_in_any_order(align):
    aligned = np.asarray(align(X, LABELS))
    for label in set(LABELS):
        assert error(aligned[label == LABELS], euclidean(X[label == LABELS])) < 1e-5


def test_spare_trials_join_the_last_block(align):
    aligned = np.asarray(align(X, LABELS, block=24))
    a, b, few = (np.flatnonzero(label == LABELS) for label in ("a", "b", "10"))
    for block in (a[:24], a[24:], b, few):
        assert error(aligned[block], euclidean(X[block])) < 1e-5


def test_reference_from_the_first_trials(align):
    aligned = np.asarray(align(X, LABELS, first=8))
    for label in set(LABELS):
        assert error(aligned[label == LABELS], euclidean(X[label == LABELS], slice(8))) < 1e-5


def test_leading_axes_are_aligned_on_their_own(align):
    x = np.array([X, X[:, ::-1] * 3])
    assert error(align(x, LABELS), [jaxalign.align(entry, LABELS) for entry in x]) < 1e-5


def test_kinds_of_labels():
    wanted, codes = jaxalign.align(X, LABELS), np.unique(LABELS, return_inverse=True)[1]
    for labels in (codes, jax.numpy.asarray(codes), list(LABELS), pd.Series(LABELS, index=range(83, 0, -1))):
        assert np.array_equal(jaxalign.align(X, labels), wanted)


def test_a_group_does_not_depend_on_the_others():
    changed = np.where((LABELS == "a")[:, None, None], X[::-1], X)
    assert np.array_equal(jaxalign.align(changed, LABELS)[LABELS != "a"], jaxalign.align(X, LABELS)[LABELS != "a"])


@pytest.mark.parametrize(
    ("labels", "options", "message"),
    [
        (LABELS[:5], {}, "one label per trial"),
        ([None, *LABELS[1:]], {}, "trial 0 has the group None"),
        (np.full(83, np.nan), {}, "trial 0 has the group nan"),
        (LABELS, {"first": 10}, "group '10' has 9 trials"),
        (LABELS, {"block": 0}, "1 or more"),
        (LABELS, {"block": 4, "first": 4}, "both block and first"),
        (LABELS, {"method": "euclidian"}, "Did you mean 'euclidean'"),
    ],
)
def test_bad_input(labels, options, message):
    with pytest.raises(jaxalign.InputError, match=message):
        jaxalign.align(X, labels, **options)


def test_labels_as_a_traced_argument(align):
    codes = np.unique(LABELS, return_inverse=True)[1]
    with pytest.raises(jaxalign.InputError, match="traced"):
        jax.jit(jaxalign.align)(X, codes)


def test_a_group_of_one_trial_is_warned_of():
    with pytest.warns(jaxalign.AlignmentWarning, match="is one trial"):
        jaxalign.align(signals()[:3], [0, 1, 2])
