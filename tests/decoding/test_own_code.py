"""The user's code by its import path, on the command line and in decoders. No stored name is imported unasked."""

import importlib
import io
import sys

import numpy as np
import pandas as pd
import pytest
from flax import nnx

import jaxalign
from jaxalign import Decoder, InputError, train_decoder
from jaxalign.cli.main import main
from jaxalign.results.tables import read_table
from tests.own_methods import PowerNNX, Recolour, mdm, whiten
from tests.toys import Power, cohort, saved

DATA = cohort(subjects=3, trials=16)
IDEAS = """
import flax.linen as nn, jax.numpy as jnp, numpy as np, optax
from sklearn.model_selection import GroupKFold

def gain(trials):
    return np.diag(trials.std((0, 2)) ** -1.0)

class Net(nn.Module):
    classes: int
    @nn.compact
    def __call__(self, x):
        return nn.Dense(self.classes)(jnp.log(x.var(-1)))

optimiser, halves = optax.sgd(0.5), GroupKFold(2)
"""


@pytest.fixture
def write_ideas(tmp_path, monkeypatch):
    """Writes the module `ideas` into the working folder, as a new process would find it."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr("jaxalign.study.run.write_report", lambda _: None)
    saved(DATA, tmp_path / "data.npz")

    def write(text=IDEAS, folder=tmp_path):
        (folder / "ideas.py").write_text(text)
        sys.modules.pop("ideas", None)
        importlib.invalidate_caches()

    yield write
    sys.modules.pop("ideas", None)


@pytest.mark.slow
def test_a_toml_file_names_code_beside_it_and_the_report_imports_none(write_ideas, tmp_path):
    (folder := tmp_path / "paper").mkdir()
    write_ideas(folder=folder)
    (folder / "study.toml").write_text(
        'data = "../data.npz"\nout = "run"\nepochs = 2\noptimiser = "ideas:optimiser"\nprotocol = "ideas:halves"\n'
        'align = "none,mine=ideas:gain,mine-online"\ncalibration = 4\n[model]\nnet = "ideas:Net"\ncsp = "csp-lda"\n'
    )
    assert main(["run", "paper/study.toml", "--quiet"]) == 0
    names = [f"{model} {name}" for model in ("net", "csp") for name in ("none", "mine", "mine-online")]
    assert read_table(folder / "run/scores.csv")["pipeline"].unique().tolist() == names
    write_ideas("raise SystemExit('imported')", folder)
    assert main(["report", "paper/run"]) == 0
    assert "ideas" not in sys.modules
    tested = read_table(folder / "run/tables/summary.csv")["pipeline"].tolist()
    pairs = pd.read_csv(folder / "run/tables/comparisons.csv")[["pipeline", "baseline"]].values.tolist()
    assert tested == names
    assert all(pair in pairs for pair in (["net mine", "net none"], ["net mine", "csp mine"]))


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--align nowhere:gain", "No module named 'nowhere'"),
        ("--align ideas:gian", "has no attribute 'gian'"),
        ("--model ideas.py:Net", "without folder or .py"),
        ("--model lab/ideas:Net", "without folder or .py"),
    ],
)
def test_a_wrong_path_gets_one_line(write_ideas, capsys, flags, message):
    write_ideas()
    assert main(["run", "data.npz", "--out", "run", *flags.split()]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line


@pytest.mark.slow
def test_a_decoder_imports_only_when_asked_and_refuses_edited_code(write_ideas, capsys):
    def predicted(flags, status=0):
        assert main(["predict", "decoder", "data.npz", *flags.split()]) == status
        printed = capsys.readouterr()
        return pd.read_csv(io.StringIO(printed.out)) if status == 0 else printed.err

    write_ideas()
    assert (
        main(
            ["train", "data.npz", "--model", "ideas:Net", "--align", "ideas:gain", "--epochs", "2", "--out", "decoder"]
        )
        == 0
    )
    assert "gain has no running update" in capsys.readouterr().err
    write_ideas("# A comment is no edit.\n" + IDEAS)
    assert "set import_code (--import-code) to import 'ideas:gain'" in predicted("", 2)
    assert "ideas" not in sys.modules
    assert predicted("--import-code").equals(predicted("--model ideas:Net --align ideas:gain"))
    for old, new, message in [
        ("** -1.0", "** -0.9", "the alignment 'gain' does not compute what it did"),
        ("x.var(-1)", "x.std(-1)", "the model 'Net' does not compute what it did"),
        ("nn.Dense(self.classes)", "nn.Dense(3)", "does not fit the weights"),
    ]:
        write_ideas(IDEAS.replace(old, new))
        assert message in predicted("--import-code", 2)


@pytest.mark.slow
def test_objects_are_found_again_where_they_can_be(tmp_path):
    decoder = train_decoder(DATA, model=Power(), align=Recolour(), epochs=2, out=tmp_path / "linen", progress=False)
    loaded = Decoder.load(tmp_path / "linen", import_code=True)
    loaded.save(tmp_path / "again")
    for one in (loaded, Decoder.load(tmp_path / "again", import_code=True)):
        assert one.predict(DATA).equals(decoder.predict(DATA))

    decoder = train_decoder(DATA, model=PowerNNX(rngs=nnx.Rngs(0)), epochs=2, out=tmp_path / "nnx", progress=False)
    with pytest.raises(InputError, match=r"pass it as model \(--model\)\.$"):
        Decoder.load(tmp_path / "nnx", import_code=True)
    assert Decoder.load(tmp_path / "nnx", model=PowerNNX(rngs=nnx.Rngs(1))).predict(DATA).equals(decoder.predict(DATA))


def test_the_file_holds_no_pickle(tmp_path):
    for name, align in (("plain", "euclidean"), ("own", whiten)):
        train_decoder(DATA, model="csp-lda", align=align, out=tmp_path / name, progress=False)
        with np.load(tmp_path / name, allow_pickle=False) as arrays:
            assert all(arrays[key].dtype != object for key in arrays)
    with pytest.raises(InputError, match="no running update; leave half_life out"):
        Decoder.load(tmp_path / "own", align=whiten).stream(half_life=5)
    with pytest.raises(InputError, match="needs none of your code as align"):
        Decoder.load(tmp_path / "plain", align=whiten)


class LearnsAnObject(jaxalign.AlignmentMethod):
    def learn(self, groups, labels):
        return {1, 2}

    def fit(self, trials, learnt):
        return whiten(trials)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [({"model": mdm()}, "only be stored by pickle"), ({"model": "csp-lda", "align": LearnsAnObject}, "the type set")],
)
def test_what_cannot_be_stored_is_said_before_training(tmp_path, capsys, settings, cause):
    with pytest.raises(InputError, match=cause):
        train_decoder(DATA, out=tmp_path / "decoder", **settings)
    assert not list(tmp_path.iterdir())
    decoder = train_decoder(DATA, **settings)
    printed = capsys.readouterr().err
    assert printed.index("cannot be saved") < printed.index("1 trained")
    assert (decoder.predict(DATA)["predicted"] == DATA.y).mean() > 0.9
    with pytest.raises(InputError, match=cause):
        decoder.save(tmp_path / "decoder")
