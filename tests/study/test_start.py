"""Starting from a decoder: its weights arrive, frozen ones stay, seen people are never scored, and folders resume."""

import functools
import json
import shutil

import flax.linen as nn
import numpy as np
import pytest
from sklearn.base import clone

import jaxalign
from jaxalign import InputError, Pipeline, Trials
from jaxalign.cli.config_file import read_settings
from jaxalign.data.seen import Seen
from jaxalign.estimators import NetworkClassifier, NetworkRegressor
from jaxalign.storage import decoder_file
from jaxalign.study.defaults import Request
from tests.recordings import recording
from tests.toys import Power, changed, cohort, flat

NAMES = ["C3", "Cz", "C4", "Pz"]
PUBLIC = cohort(subjects=3, ch_names=NAMES, sfreq=64)
LAB = cohort(subjects=3, seed=1, ch_names=NAMES, sfreq=64)
OWN = {"model": Power, "epochs": 2, "progress": False}
study = functools.partial(jaxalign.run_study, **OWN)
train = functools.partial(jaxalign.train_decoder, **OWN)


class Doubled(Power):
    @nn.compact
    def __call__(self, x, train=False, mask=None, sample=False):
        return 2 * super().__call__(x, train, mask, sample)


@pytest.fixture(scope="module")
def start(tmp_path_factory):
    path = tmp_path_factory.mktemp("start") / "public.decoder"
    train(PUBLIC, seeds=2, epochs=10, out=path)
    return path


def weights(path, member=0):
    params = decoder_file.read(path)[1]["params"][f"members_{member}"]
    return params.get("network", params)


def same(first, second):
    return flat(first).tobytes() == flat(second).tobytes()


def rewritten(start, path, change):
    header, arrays = decoder_file.read(start)
    change(header, arrays)
    decoder_file.write(path, header, arrays)
    return path


def test_each_seed_trains_on_from_its_member_and_frozen_layers_stay(start, tmp_path):
    out = tmp_path / "lab.decoder"
    decoder = train(LAB, start=start, freeze="mix,n*", weight_decay=0.5, keep="average", seeds=3, out=out)
    assert [one["start"]["members"] for one in decoder.methods] == [[1], [2], [1]]
    for seed, member in enumerate([0, 1, 0]):
        after = weights(out, seed)
        before = weights(start, member)
        assert [same(after[layer], before[layer]) for layer in ("mix", "norm", "out")] == [True, True, False]
    assert not same(*(decoder_file.read(one)[1]["batch_stats"]["members_0"] for one in (out, start)))
    assert decoder_file.read(out)[0]["seen"]["people"] == 6
    with pytest.raises(InputError, match="has learnt from subject 1, 2"):  # its own start had seen them
        study(PUBLIC, start=decoder)


@pytest.mark.parametrize(
    ("labels", "is_kept"), [(LAB.y, True), (np.where(LAB.y, "a", "b"), False), (LAB.y + 0.5, False)]
)
def test_only_the_same_classes_keep_the_last_layer(start, labels, is_kept):
    kind = NetworkRegressor if labels.dtype == float else NetworkClassifier
    decoder = jaxalign.Decoder.load(start, model=Power)
    estimator = clone(kind(Power, align="euclidean", start=decoder, epochs=2, learning_rate=1e-9))
    params = estimator.fit(LAB.X, labels, subjects=LAB.subject).result_.variables["params"]
    params = params.get("network", params)
    np.testing.assert_allclose(flat(params["mix"]), flat(weights(start)["mix"]), atol=1e-6)
    assert np.allclose(params["out"]["kernel"][:, 0], weights(start)["out"]["kernel"][:, 0], atol=1e-6) == is_kept
    assert len(estimator.predict(LAB.X[:24])) == 24
    with pytest.raises(InputError, match="would leak"):
        estimator.predict(PUBLIC.X[:24])


@pytest.mark.parametrize(
    ("data", "settings", "message"),
    [
        (LAB, {"freeze": "conv"}, "no layer 'conv'; choose from mix, norm, out"),
        (LAB, {"freeze": "*"}, "nothing of Power to train"),
        (changed(LAB, y=LAB.y + 1), {"freeze": "out"}, "the layer out is new"),
        (LAB, {"freeze": "mix", "start": None}, "set start"),
        (LAB, {"align": "none"}, "trained with align euclidean"),
        (LAB, {"align": "euclidean+latent"}, "here has latent inside"),
        (LAB, {"rate": 32}, "trained with rate 64"),
        (LAB, {"window": "0,0.25"}, "window of 32 samples"),
        (LAB, {"cap": None, "channels": NAMES[::-1]}, "in that order"),
        (LAB, {"model": None}, "does not hold your code for 'Power'"),
        (LAB, {"model": Doubled}, "Doubled is not the network"),
        (LAB, {"model": "csp-lda"}, "no weights to start from"),
        (LAB, {"start": __file__}, "is not a decoder"),
    ],
)
def test_what_would_give_nonsense_is_refused(start, data, settings, message):
    with pytest.raises(InputError, match=message):
        study(data, **{"start": start} | settings)


def test_a_seen_person_may_train_and_is_never_scored(start):
    renamed = np.where(PUBLIC.subject == "1", "7", "8")[:48]
    parts = [(LAB.X, PUBLIC.X[:48]), (LAB.y, PUBLIC.y[:48]), (LAB.subject, renamed)]
    both = Trials(*map(np.concatenate, parts), sfreq=64, ch_names=NAMES)
    with pytest.raises(InputError, match=r"subject 7\W+(and )?8 .* set targets"):
        study(both, start=start)
    assert study(both, start=start, targets="1")["subject"].tolist() == ["1"]


def test_people_are_known_again_after_other_preprocessing():
    everybody = jaxalign.load("simulated", subjects="1-2", channels="C3,Cz,C4,CP3,CP4,FC3,FC4,Pz")
    seen = Seen().after_training_on(everybody.select(subjects="1"))
    other = jaxalign.load(everybody, channels="CP4,C4,C3,Cz,FC3,Pz", band="10,25", window="0.5,3", rate=100)
    for part in (other[np.arange(len(other)) % 7 > 0], other.select(classes="left_hand")):
        renamed = np.char.add("s", part.subject)
        disguised = changed(part, X=1e-6 * part.X, y=np.zeros(len(part), int), subject=renamed, sfreq=100)
        assert seen.recognised(disguised, disguised.subjects) == {"s1": "by the signals"}


@pytest.mark.parametrize(
    ("lost", "cutting"),
    [
        (0, {"window": "0,2", "window_step": 2}),
        (2, {"window": "0,4", "window_step": 4}),
        (1.37, {"window": "0,1", "window_step": 1}),
        (1.37, {"window": "0,20", "window_step": 7, "band": "8,30", "rate": 100}),
    ],
)
def test_a_recording_is_known_again_however_it_is_cut(lost, cutting):
    names = ["Fz", "C3", "Cz", "C4", "Pz", "O1", "O2"]
    resting = [recording(seed, trials=12, names=names).set_annotations(None) for seed in (1, 2)]
    seen = Seen().after_training_on(jaxalign.load(resting[:1], window="0,4", window_step=4, causal=True))
    copies = [raw.crop(lost).set_eeg_reference(["Cz"], verbose="error").drop_channels("Cz") for raw in resting[::-1]]
    again = jaxalign.load(copies, **cutting)
    assert seen.recognised(again, again.subjects) == {"2": "by the signals"}


def test_people_are_known_by_their_public_number_and_their_name():
    named = np.where(PUBLIC.subject == "3", "Ann", PUBLIC.subject)
    seen = Seen().after_training_on(changed(PUBLIC, subject=named, preprocessing={"dataset": "PhysionetMI"}))
    assert "ann" not in json.dumps(seen.as_stored()[0]["trainings"][0]["names"]).lower()
    executed = changed(LAB, preprocessing={"dataset": "PhysionetME"})
    pooled = changed(LAB, subject=np.char.add("PhysionetME/", LAB.subject))
    assert list(seen.recognised(executed, executed.subjects)) == ["1", "2"]
    assert list(seen.recognised(pooled, pooled.subjects)) == ["PhysionetME/1", "PhysionetME/2"]
    assert list(seen.recognised(changed(LAB, subject=named), ["1", "2", "Ann"])) == ["Ann"]


def test_a_decoder_without_digests_needs_the_users_word(start, tmp_path):
    old = rewritten(start, tmp_path / "old.decoder", lambda *parts: [part.pop("seen") for part in parts])
    for decoder in (old, train(PUBLIC, start=old)):
        with pytest.raises(InputError, match="set accept to unknown-people"):
            study(LAB, start=decoder)
    assert len(study(LAB, start=old, accept="unknown-people")) == 3


@pytest.mark.slow
def test_the_content_of_a_start_decides_what_resumes(start, tmp_path, monkeypatch):
    def other_weights(header, arrays):
        params = arrays["params"]
        responses = arrays["own_code"]["responses"]
        for tree in (params, arrays["batch_stats"], responses):
            tree["members_0"] = tree["members_1"]

    def run(path):
        pipelines = [Pipeline(start=path, freeze="mix", label="started"), Pipeline(label="scratch")]
        return study(LAB, pipelines=pipelines, out=out)

    def stored():
        return {path.name: path.stat().st_mtime_ns for path in (out / "weights").iterdir()}

    monkeypatch.setattr("jaxalign.study.run.write_report", lambda _: None)
    out = tmp_path / "study"
    scores = run(start)
    before = stored()
    assert len(before) == 6
    moved = shutil.copy(start, tmp_path / "moved.decoder")
    assert run(moved).equals(scores)
    assert run(jaxalign.Decoder.load(start, model=Power)).equals(scores)
    assert stored() == before

    rewritten(start, moved, other_weights)
    with pytest.raises(InputError, match="started has other settings now"):
        run(moved)
    (out / "scores.csv").unlink()  # as in a study that was interrupted
    again = run(moved)
    assert (again["weights"] == scores["weights"]).tolist() == (scores["pipeline"] == "scratch").tolist()

    monkeypatch.setattr("jaxalign.report.plots.style.rendered", lambda _: {"png": bytes(20)})
    assert "Starting from a decoder" in jaxalign.report.write_report(out).read_text()
    assert ',3,1,"norm, out",mix,none' in (out / "tables/starts.csv").read_text()
    methods = (out / "methods.tex").read_text()
    assert (
        "For the pipeline started, training began with the weights of a decoder that had been trained on 3" in methods
    )
    assert "the weights of mix were frozen" in methods


@pytest.mark.slow
def test_a_start_brings_its_network_alignment_preprocessing_and_cap(tmp_path):
    cut = {"channels": "C3,Cz,C4,CPz", "band": "6,28", "window": "1,2", "rate": 64}
    methods = {"model": "csp-lda,eegnet(f1=2, taps=8)", "align": "barycentre"}
    path = tmp_path / "public.decoder"
    jaxalign.train_decoder("simulated", subjects="1-2", epochs=1, out=path, progress=False, **cut, **methods)
    (tmp_path / "study.toml").write_text('[[pipeline]]\nstart = "public.decoder"\n[[pipeline]]\nmodel = "eegnet"')
    request = Request(read_settings(tmp_path / "study.toml"), tmp_path / "none", data="simulated")
    keywords = request.keywords_for(jaxalign.load("simulated", subjects="3-4", **cut))
    assert (keywords.band, keywords.window, keywords.rate) == ((6, 28), (1, 2), 64)
    assert keywords.pipelines[0].settings["epochs"] < keywords.epochs / 9

    lab = {"subjects": 3, "channels": "FC3,FCz,FC4,C1,C2,CP3,CP4,Pz", "out": tmp_path / "lab.decoder"}
    decoder = jaxalign.train_decoder("simulated", start=path, freeze="all-but-last", epochs=1, progress=False, **lab)
    assert decoder.ch_names == ("C3", "Cz", "C4", "CPz")
    assert [one["pipeline"] for one in decoder.methods] == ["eegnet(taps=8, f1=2) barycentre"]
    before = weights(path, 1)
    after = weights(lab["out"])
    assert [name for name in before if not same(before[name], after[name])] == ["classifier", "classifier_bias"]
    assert same(*(decoder_file.read(one)[1]["alignment_target"] for one in (path, lab["out"])))
