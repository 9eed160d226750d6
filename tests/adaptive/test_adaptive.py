import functools

import jax
import numpy as np
import pytest

import jaxalign
from jaxalign.adaptive import Adaptive
from jaxalign.alignment.adapter import AlignmentAdapter
from jaxalign.training import Job, predict, train
from tests.reference import error, signals
from tests.toys import Power, cohort, flat

DATA = cohort(subjects=4, trials=40)
NEW, LABELS, BUFFER = DATA.X[120:], DATA.y[120:], DATA.X[:6]
FORMS = {
    "exact": {"capacity": 40},
    "window": {"capacity": 8, "kmeans": True, "warm_up": 3},
    "running": {},
    "forget": {"half_life": 10, "kmeans": True, "reference": "riemannian"},
    "ttime": {"ttime": True},
}


@pytest.fixture(scope="module")
def result():
    return train(Power(), jaxalign.align(DATA.X, DATA.subject), DATA.y, [Job("a", range(120))], epochs=30)[0]


@functools.cache
def decoding(form, result):
    """Sessions along a leading axis to their last states and outputs."""
    stream = Adaptive(Power(), **FORMS[form])
    state = stream.init(result.variables, NEW.shape[1:], buffer=BUFFER if "kmeans" in FORMS[form] else None)
    return jax.jit(
        jax.vmap(lambda trials: jax.lax.scan(functools.partial(stream.step, result.variables), state, trials))
    )


@pytest.mark.slow
@pytest.mark.parametrize("form", FORMS)
def test_it_decodes_causally_and_passes_over_bad_trials(result, form):
    later, spoilt, padded = NEW.copy(), NEW.copy(), np.full_like(NEW, np.nan)
    later[20:] = DATA.X[:20]
    spoilt[12, 1, 5], spoilt[17], spoilt[25] = np.nan, 1e3 * NEW[17], 0
    padded[:37] = np.delete(NEW, [12, 17, 25], 0)
    states, (found, flagged) = decoding(form, result)(np.stack([NEW, later, spoilt, padded]))
    assert (found[0].argmax(1) == LABELS)[10:].mean() > 0.85
    assert np.array_equal(found[0, :20], found[1, :20])
    assert not np.allclose(found[0, 20:], found[1, 20:])
    assert (np.flatnonzero(flagged[2]).tolist(), flagged[0].any()) == ([12, 17, 25], False)
    assert np.array_equal(np.delete(found[2], [12, 17, 25], 0), found[3, :37])
    assert (found[2, [12, 17, 25]] == 0.5).all()
    assert np.array_equal(*(flat(jax.tree.map(lambda leaf, n=n: leaf[n], states.memory)) for n in (2, 3)))
    if form == "ttime":
        assert (
            error(
                flat(jax.tree.map(lambda leaf: leaf[0], states.memory.variables["params"])),
                flat(result.variables["params"]),
            )
            > 1e-3
        )


def offline(result, trials):
    return predict(Power(), result, jaxalign.euclidean_align(trials), adapt=True)


def test_the_exact_form_is_the_offline_one_on_the_trials_so_far(result):
    exact, running = (decoding(form, result)(np.stack([NEW] * 4))[1].probabilities[0] for form in ("exact", "running"))
    for count in (8, 40):
        assert error(exact[count - 1], offline(result, NEW[:count])[-1]) < 1e-4
    assert np.abs(exact - running)[15:].mean() < 0.02


def test_the_buffer_counts_during_the_warm_up_and_the_window_slides(result):
    stream = Adaptive(Power(), capacity=8, warm_up=2)
    state = stream.init(result.variables, NEW.shape[1:], buffer=BUFFER)
    found = jax.lax.scan(functools.partial(stream.step, result.variables), state, NEW[:20])[1].probabilities
    for step, context in ((1, np.concatenate([BUFFER, NEW[:2]])), (7, NEW[:8]), (19, NEW[12:20])):
        assert error(found[step], offline(result, context)[-1]) < 1e-4


def test_a_huge_first_trial_does_not_lock_out_the_others(result):
    trials = np.stack([np.concatenate([1e4 * NEW[:1], NEW[1:]])] * 4)
    found, flagged = (part[0] for part in decoding("running", result)(trials)[1])
    assert np.flatnonzero(flagged).tolist() == [1]
    assert (found.argmax(1) == LABELS)[12:].mean() > 0.85


@pytest.mark.optimised
@pytest.mark.parametrize(
    ("method", "decay", "limit"), [("euclidean", 1, 1e-3), ("euclidean", 0.8, 1e-3), ("riemannian", 1, 0.02)]
)
def test_the_running_reference_on_trials_with_an_average_reference(method, decay, limit):
    x = 1e-6 * signals(shape=(24, 8, 128))
    x -= x.mean(1, keepdims=True)
    alignment = AlignmentAdapter.of(method)
    state = jax.lax.scan(
        lambda one, trial: (alignment.update(one, trial, decay), None), alignment.start((8, 128), None), x
    )[0]
    weights = decay ** np.arange(24)[::-1, None, None]
    wanted = jaxalign.whitener(np.float32(x * (weights / weights.mean()) ** 0.5), method)
    assert error(alignment.estimate(state, None, 8) @ x, wanted @ x) < limit


@pytest.mark.slow
@pytest.mark.parametrize("place", [0, 2, 20])
def test_the_robust_running_reference_is_near_the_robust_one_of_all_trials(place):
    x = signals(shape=(40, 8, 128)).astype(np.float32)
    x[place] *= 8
    alignment = AlignmentAdapter.of("euclidean", robust=True)
    state, _ = jax.lax.scan(lambda one, trial: (alignment.update(one, trial), None), alignment.start((8, 128), None), x)
    found = alignment.estimate(state, None, 8)
    assert error(found, jaxalign.whitener(x, robust=True)) < 0.02
    assert error(found, jaxalign.whitener(x)) > 0.2
