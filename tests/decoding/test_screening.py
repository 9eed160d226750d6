"""A decoder and data that is unlike its training's. All signals are simulated."""

import numpy as np
import pytest

import jaxalign
from jaxalign import Decoder, InputError, Trials
from tests.recordings import EVENTS, recording
from tests.toys import with_labels

NAMES = ["C3", "Cz", "C4", "Pz"]
MIXED = np.arange(40) % 2


def saved_and_loaded(folder, align):
    trials = with_labels(MIXED, gain=2, ch_names=NAMES)
    jaxalign.train_decoder(trials, model="csp-lda", align=align, out=folder / "decoder", progress=False)
    return Decoder.load(folder / "decoder")


@pytest.fixture(scope="module")
def aligned(tmp_path_factory):
    return saved_and_loaded(tmp_path_factory.mktemp("aligned"), "euclidean+adabn")


@pytest.fixture(scope="module")
def unaligned(tmp_path_factory):
    return saved_and_loaded(tmp_path_factory.mktemp("unaligned"), "none")


def new(labels, seed=1):
    return with_labels(labels, subjects=1, gain=2, seed=seed, ch_names=NAMES)


def right(table, labels):
    return (table["predicted"] == labels).mean()


@pytest.mark.parametrize("unit", [1e-6, 1e-3, 1e3])
def test_another_unit_is_converted(unaligned, unit):
    x = new(MIXED).X
    expected = unaligned.predict(x)["p_1"].to_numpy()
    table = unaligned.predict(unit * x)
    assert table["p_1"].to_numpy() == pytest.approx(expected, abs=1e-4)
    assert "another unit" in table.attrs["notes"][-1]
    step = unaligned.stream()
    assert [step(unit * trial)[0][1] for trial in x] == pytest.approx(expected, abs=1e-4)


def test_a_level_that_is_no_unit_is_refused_only_where_it_matters(aligned, unaligned):
    x = 30 * new(MIXED).X
    assert right(aligned.predict(x), MIXED) > 0.9
    with pytest.raises(InputError, match=r"3\d times the amplitude"):
        unaligned.predict(x)
    assert unaligned.stream()(x[0])[1]
    assert len(unaligned.predict(x, accept="level")) == len(x)


@pytest.mark.parametrize("remainder", [0, 1e-3])
def test_a_dead_channel_is_refused(aligned, remainder):
    trials = new(MIXED)
    trials.X[:, 0] *= remainder
    with pytest.raises(InputError, match="the channel C3 is flat in 40 of the 40 trials"):
        aligned.predict(trials)
    assert aligned.stream()(trials.X[0])[1]
    assert not aligned.stream(accept="dead-channel")(trials.X[0])[1]


@pytest.mark.parametrize("online", [False, True])
def test_a_short_loss_of_a_channel_costs_only_its_trials(aligned, online):
    trials = new(MIXED)
    trials.X[20:23, 0] = 5
    table = aligned.predict(trials, online=online)
    assert np.flatnonzero(table["predicted"].isna()).tolist() == [20, 21, 22]
    assert right(table, MIXED) > 0.8


def test_an_average_reference_hides_no_dead_channel():
    settings = {"events": EVENTS, "model": "csp-lda", "average_reference": True, "progress": False}
    decoder = jaxalign.train_decoder(recording(), **settings)
    assert decoder.predict(recording())["predicted"].notna().all()
    with pytest.raises(InputError, match="the channel C3 is flat"):
        decoder.predict(recording().apply_function(lambda x: 0 * x, "C3"))


def test_a_channel_that_was_flat_in_training_may_be_flat():
    trials, later = with_labels(MIXED, gain=2), new(MIXED).X
    trials.X[:, 3] = later[:, 3] = 0
    assert right(jaxalign.train_decoder(trials, model="csp-lda", progress=False).predict(later), MIXED) > 0.9


@pytest.mark.parametrize("label", [0, 1])
@pytest.mark.parametrize("online", [False, True])
def test_one_state_needs_a_calibration(aligned, label, online):
    trials = new(np.full(24, label))
    for data in (trials, trials.X):
        with pytest.raises(InputError, match="give calibration"):
            aligned.predict(data, online=online)
    calibration = new(MIXED, seed=2).X
    assert right(aligned.predict(trials.X, online=online, calibration=calibration), label) > 0.85
    assert right(aligned.predict(trials.X, online=online, accept="one-class"), label) < 0.75


def test_mixed_sessions_pass_without_labels(aligned):
    random = np.random.default_rng(0)
    for seed in range(20):
        labels = random.permutation(np.arange(24) < random.integers(8, 17)).astype(int)
        assert right(aligned.predict(new(labels, seed).X), labels) > 0.7


def test_a_calibrated_trial_does_not_depend_on_the_others(aligned):
    x, calibration = new(MIXED).X, new(MIXED, seed=2)
    together = aligned.predict(x, calibration=calibration)["p_1"]
    assert aligned.predict(x[5:6], calibration=calibration)["p_1"].item() == pytest.approx(together[5], abs=1e-4)
    step = aligned.stream(calibration=calibration)
    first = step(x[5])[0]
    step(x[7])
    assert step(x[5])[0] == pytest.approx(first)


def test_a_calibration_must_be_fit_to_align_by(aligned):
    x = new(MIXED).X
    with pytest.raises(InputError, match=r"calibration: all trials .* are of the class '1'"):
        aligned.predict(x, calibration=new(np.ones(24)))
    with pytest.raises(InputError, match=r"calibration: .* all of one person"):
        aligned.predict(x, calibration=with_labels(MIXED, ch_names=NAMES))
    with pytest.raises(InputError, match="the data holds several"):
        aligned.predict(Trials(x, MIXED, np.arange(40) // 20, sfreq=64, ch_names=NAMES), calibration=x)


def only_events(raw, code, renamed=None):
    notes = raw.annotations[raw.annotations.description == code]
    return raw.copy().set_annotations(notes.rename({code: renamed or code}))


def test_the_events_of_a_recording_do_not_thin_its_calibration():
    decoder = jaxalign.train_decoder(recording(), events=EVENTS, model="csp-lda", progress=False)
    whole = recording(seed=1)
    first, second = (only_events(whole, code) for code in "12")
    expected = decoder.predict(whole).query("label == 'left'")["p_left"].to_numpy()
    for data, events, calibration in (
        (first, {}, whole),
        (first, {"events": EVENTS}, whole),
        (first, {"events": "1"}, whole),
        (only_events(whole, "1", "cue"), {"events": "cue"}, whole),
        (first, {}, [first, second]),
    ):
        found = decoder.predict(data, calibration=calibration, **events)["p_left"].to_numpy()
        assert found == pytest.approx(expected, abs=1e-3)


def test_sorted_trials_are_decoded_at_once_but_not_trial_by_trial(aligned):
    trials = new(np.arange(96) // 48)
    assert right(aligned.predict(trials.X), trials.y) > 0.9
    with pytest.raises(InputError, match="sorted by class"):
        aligned.predict(trials, online=True)
