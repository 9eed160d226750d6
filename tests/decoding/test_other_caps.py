"""A decoder on another cap, whose mapped signals have another rank than the training's."""

import numpy as np
import pytest

from jaxalign import Decoder, InputError, load, train_decoder
from jaxalign.cli.main import main
from jaxalign.decoding.decoder import STANDARDISED
from tests.recordings import EVENTS, recording, written

FEW = ["C3", "Cz", "C4", "Pz"]
MANY = [*FEW, "CP3", "CP4"]
NEW = recording(9, trials=16, names=FEW)


def trained(names, **settings):
    people = [recording(seed, trials=16, names=names) for seed in (1, 2)]
    settings = {"model": "mdm", "align": "euclidean", "paradigm": "imagery"} | settings
    return train_decoder(people, events=EVENTS, progress=False, **settings)


def probabilities(table):
    return table[["p_left", "p_right"]].to_numpy()


@pytest.fixture(scope="module")
def decoder():
    return trained(MANY, average_reference=True)


def test_a_missing_channel_is_refused_until_it_is_interpolated(decoder):
    for call in (lambda: decoder.predict(NEW), lambda: decoder.stream(ch_names=FEW)):
        with pytest.raises(InputError, match=r"needs the channel 'CP3'.* set interpolate"):
            call()
    table = decoder.predict(NEW, interpolate=True)
    assert (table["predicted"] == table["label"]).all()
    assert STANDARDISED in table.attrs["notes"]
    relabelled = decoder.predict(NEW, interpolate=True, events="1=right,2=left")
    np.testing.assert_array_equal(probabilities(relabelled), probabilities(table))


def test_the_decoders_own_cap_is_left_as_it_is_unless_a_channel_is_flat(decoder):
    raw = recording(9, trials=16, names=MANY)
    assert decoder.predict(raw, interpolate=True).equals(decoder.predict(raw))
    raw[1, :] = 0
    with pytest.raises(InputError, match=r"Cz is flat .* set interpolate"):
        decoder.predict(raw)
    without = decoder.predict(raw.copy().drop_channels("Cz"), interpolate=True)
    np.testing.assert_allclose(probabilities(decoder.predict(raw, interpolate=True)), probabilities(without), atol=1e-3)


def test_a_stream_and_its_calibration_are_mapped_as_in_predict(decoder):
    calibration = recording(8, trials=12, names=FEW)
    wanted = decoder.predict(NEW, online=True, calibration=calibration, interpolate=True)
    step = decoder.stream(calibration=calibration, ch_names=NEW.info, interpolate=True)
    found = [step(trial)[0] for trial in load(NEW, events=EVENTS, paradigm="imagery", causal=True).X]
    np.testing.assert_allclose(found, probabilities(wanted), atol=1e-3)
    assert (wanted["predicted"] == wanted["label"]).all()


def test_a_decoder_with_a_cap_maps_by_itself_also_from_its_file(tmp_path, capsys):
    trained(FEW, cap=MANY).save(tmp_path / "decoder")
    decoder = Decoder.load(tmp_path / "decoder")
    assert STANDARDISED not in decoder.predict(NEW).attrs["notes"]
    path = written(recording(9, trials=16, names=MANY), tmp_path / "new_raw.fif")
    assert main(["predict", str(tmp_path / "decoder"), str(path), "--interpolate"]) == 0
    said = capsys.readouterr().err
    assert STANDARDISED in said
    assert "100.0% of 16 trials" in said
