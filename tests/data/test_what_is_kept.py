"""The channels, event codes and datasets that are taken when no option says."""

import mne
import numpy as np
import pytest

from jaxalign import Trials, load
from jaxalign.data.to_mne import standard_montage
from tests.recordings import EVENTS, recording
from tests.reference import error

PLACES = ["C3", "Cz", "C4", "Pz", "Fz", "P3"]


def with_bad(name, names=PLACES):
    raw = recording(names=names)
    raw[names.index(name), :] = 1e-2 * np.random.default_rng(1).normal(size=raw.n_times)
    raw.info["bads"] = [name]
    return raw


def test_a_channel_that_one_recording_marks_as_bad_is_interpolated_as_by_mne():
    raw = with_bad("Cz")
    positions = standard_montage().get_positions()["ch_pos"]
    repaired = raw.copy().set_montage(mne.channels.make_dig_montage(positions, coord_frame="head"))
    wanted = load(repaired.interpolate_bads(origin=(0, 0, 0), verbose="error"), events=EVENTS).X
    assert error(load([raw, recording(1, names=PLACES)], events=EVENTS).X[:8], wanted) < 1e-4
    assert error(load(raw, events=EVENTS, channels="Cz").X, wanted[:, [1]]) < 1e-4

    epochs = mne.Epochs(raw, tmin=0, tmax=1, baseline=None, preload=True, verbose="error")
    assert (
        error(load(epochs, channels="Cz").X, 1e6 * mne.Epochs(repaired, None, None, 0, 1, None, "Cz").get_data()) < 1e-4
    )
    assert epochs.info["bads"] == ["Cz"]


def test_a_bad_channel_is_left_out_if_all_mark_it_or_it_has_no_position(refused):
    assert "Cz" not in load(with_bad("Cz")).ch_names
    names = ["C3", "C4", "E1", "E2", "E3"]
    assert load([with_bad("E1", names), recording(1, names=names)]).ch_names == ("C3", "C4", "E2", "E3")
    with refused("cannot be interpolated .* set bad_channels to keep"):
        load(with_bad("E1", names), channels="C3,E1")
    assert load(with_bad("Cz"), bad_channels="keep").X[:, 1].std() > 1000


def test_the_marks_of_a_start_and_an_end_are_no_classes():
    raw = recording(trials=10)
    raw.annotations.append([0.1, 38], 0, ["start", "end"])
    assert load(raw).classes.tolist() == ["1", "2"]
    assert load(raw, every_code=True).classes.tolist() == ["1", "2", "end", "start"]


@pytest.mark.parametrize(("delay", "code"), [(-0.9, "fixation"), (0.5, "response")])
def test_the_steps_of_one_trial_are_not_taken_for_classes(delay, code, refused):
    raw = recording(trials=20)
    raw.annotations.append(raw.annotations.onset + delay, 0, code)
    with refused("is closely followed by .* set events"):
        load(raw)
    assert len(load(raw, every_code=True)) == 2 * len(load(raw, events=EVENTS))


def test_datasets_of_different_bands_are_not_pooled_until_one_is_set(refused):
    motor, wide = load(recording(), band="8,16"), load(recording(1), band="1,40")
    unknown = Trials(wide.X, wide.y, 1, sfreq=128, ch_names=wide.ch_names)
    for other in (wide, unknown):
        with refused("bands differ .* set band"):
            load({"a": motor, "b": other})
        assert len(load({"a": motor, "b": other}, pool_as_is=True)) == 16
        assert len(load({"a": motor, "b": other}, band="9,15")) == 16
    assert len(load({"a": motor, "b": Trials(motor.X, motor.y, 1, sfreq=128, ch_names=motor.ch_names)})) == 16
