import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jaxalign
from jaxalign import Decoder, InputError, train_decoder
from jaxalign.cli.main import main
from jaxalign.decoding.epocher import OnlineEpocher, check_live
from jaxalign.results.tables import read_table
from tests.recordings import EVENTS, NAMES, lab, recording, written
from tests.reference import error
from tests.toys import cohort

STORED = Path(__file__).parent / "stored"
NEW = recording(9, trials=24)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("decoder")
    command = f"train {lab(folder / 'lab', trials=16)} --events {EVENTS} --recipe best --epochs 3 --seeds 1"
    assert main([*command.split(), "--average-reference", "--quiet", "--out", str(folder / "decoder")]) == 0
    assert sorted(path.name for path in folder.iterdir()) == ["decoder", "lab"]
    written(NEW, folder / "new_raw.fif")
    return folder


@pytest.fixture(scope="module")
def decoder(folder):
    return Decoder.load(folder / "decoder")


@pytest.mark.slow
@pytest.mark.parametrize("flags", [[], ["--online"]])
def test_it_decodes_a_new_person(folder, capsys, flags):
    assert main(["predict", str(folder / "decoder"), str(folder / "new_raw.fif"), *flags]) == 0
    table = pd.read_csv(io.StringIO(capsys.readouterr().out))
    assert len(table) == 24
    assert (table["label"] == table["predicted"])[4:].mean() > 0.9


def test_labels_channel_order_and_rate_do_not_matter(decoder, folder, tmp_path):
    other = NEW.copy().reorder_channels(NAMES[::-1]).rename_channels(str.upper).resample(256)
    found = decoder.predict(written(other, tmp_path / "a_raw.fif"), events="1=a,2=a")
    assert np.abs(found["p_left"] - decoder.predict(folder / "new_raw.fif")["p_left"]).max() < 0.05


@pytest.mark.slow
def test_it_predicts_as_a_study_does(tmp_path):
    data, settings = (
        cohort(subjects=3),
        {"model": "csp-lda,tangent-lr", "align": "riemannian+latent,riemannian+adabn", "progress": False},
    )
    jaxalign.run_study(data, out=tmp_path, combine=True, targets=3, **settings)
    wanted = read_table(tmp_path / "predictions.csv").query("model == 'combined'")
    decoder = train_decoder(data, subjects="1-2", **settings)
    np.testing.assert_allclose(decoder.predict(data.X[48:])["p_1"], wanted["p_1"], atol=1e-4)
    np.testing.assert_allclose(decoder.predict(data, subjects=3)["p_1"], wanted["p_1"], atol=1e-4)
    np.testing.assert_array_equal(data.X, cohort(subjects=3).X)
    with pytest.raises(InputError, match="already cut"):
        check_live(decoder._input)


def test_refusals(decoder, folder, tmp_path):
    with pytest.raises(InputError, match="decoder needs the channel 'Pz'"):
        decoder.predict(written(NEW.copy().drop_channels("Pz"), tmp_path / "a_raw.fif"))
    renamed = NEW.copy()
    renamed.annotations.rename({"1": "go"})
    with pytest.raises(InputError, match="trained on the event '1', and the data has 2, go; set events"):
        decoder.predict(renamed)
    with pytest.raises(InputError, match="causal False, and the decoder True"):
        decoder.predict(jaxalign.load(folder / "new_raw.fif", paradigm="imagery"))
    with pytest.raises(InputError, match="exists"):
        train_decoder(folder / "lab", out=folder / "decoder")
    content, random = (folder / "decoder").read_bytes(), np.random.default_rng(0)
    middle = content.index(np.asarray(decoder._pipeline.variables["params"]["members_0"]["temporal"]).tobytes()) + 9
    for damaged in (b"", content[:-30], content[:middle] + b"x" + content[middle + 1 :], random.bytes(999)):
        (tmp_path / "damaged").write_bytes(damaged)
        with pytest.raises(InputError, match="damaged is damaged or is not a decoder"):
            Decoder.load(tmp_path / "damaged")


def test_what_departs_from_the_training_is_noted(folder, tmp_path):
    settings = {"events": EVENTS, "model": "csp-lda", "progress": False}
    decoder = train_decoder(written(NEW, tmp_path / "sub-1_task-hands_raw.fif"), **settings)
    assert not decoder.predict(NEW).attrs["notes"]
    other = written(NEW.copy().apply_function(lambda x: 0 * x, "C3"), tmp_path / "sub-2_task-feet_raw.fif")
    notes = " ".join(decoder.predict(other, band="1,4", window="-0.5,2.5", accept="dead-channel").attrs["notes"])
    for words in ("band [1.0, 4.0]", "window [-0.5, 2.5]", "task here is 'feet'", "uses it: the channel C3"):
        assert words in notes


def test_a_stream_that_states_a_wrong_rate_is_refused(decoder):
    with pytest.raises(InputError, match="states 250 Hz and brings about 128"):
        OnlineEpocher(decoder._input, 250).push(NEW.get_data(), NEW.times)


def test_live_chunks_give_the_trials_of_the_file(decoder, folder):
    wanted, epocher = decoder._input.load(folder / "new_raw.fif", (), {}).X, OnlineEpocher(decoder._input, 128)
    x, cuts = NEW.get_data(), []  # in volts
    x[1, 128 * 62] = np.nan
    for onset in NEW.annotations.onset:
        epocher.mark(onset, "")
    for part in np.split(np.arange(x.shape[1]), np.sort(np.random.default_rng(0).integers(x.shape[1], size=400))):
        cuts += epocher.push(x[:, part], NEW.times[part])
    assert [number for number, cut in enumerate(cuts) if cut.trial is None] == [15]
    assert error([cut.trial for cut in cuts if cut.trial is not None], np.delete(wanted, 15, 0)) < 1e-4
    assert epocher._x.shape[1] < 16 * 128


def test_a_decoder_of_format_1_still_decodes():
    """Never write the stored files again: add others for a new format."""
    found = Decoder.load(STORED / "format-1.decoder").predict(cohort(subjects=1, times=64, seed=1).X)
    np.testing.assert_allclose(found["p_1"], np.loadtxt(STORED / "format-1.txt"), atol=1e-4)
