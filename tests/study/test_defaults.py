"""What a study does when no option is set. All signals are simulated."""

import json

import mne
import numpy as np
import pandas as pd
import pytest
from sklearn.dummy import DummyClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

import jaxalign
from jaxalign import InputError, Trials
from jaxalign.config.keywords import Keywords
from jaxalign.pipeline.choosing import score_of
from jaxalign.study.class_layout import is_sorted
from jaxalign.study.defaults import Request, suited_epochs
from tests.toys import Power, cohort, with_labels


def study(data, **settings):
    return jaxalign.run_study(data, **({"model": "csp-lda", "progress": False} | settings))


def means(scores):
    return jaxalign.report.summarise(scores).set_index("pipeline")["mean"]


def chosen(trials, folder, for_decoder=False, **given):
    return Request(given, folder, for_decoder).keywords_for(trials).as_json()


def named(classes, **changes):
    trials = with_labels(np.arange(240) % len(classes), subjects=4)
    return Trials(
        **{"X": trials.X, "y": np.array(classes)[trials.y], "subject": trials.subject, "sfreq": 128} | changes
    )


@pytest.mark.parametrize(
    ("classes", "models", "mirror"),
    [
        (["left_hand", "right_hand"], ["eegnet", "csp-lda"], "auto"),
        (["NonTarget", "Target"], ["eegnet", "xdawn-lr"], "none"),
        (["13", "17", "rest"], ["eegnet", "fb-riemann", "fbcca"], "none"),
        (["happy", "sad"], ["eegnet", "csp-lda"], "none"),
    ],
)
def test_the_recipe_of_the_task_is_compared_with_the_baselines(classes, models, mirror, tmp_path):
    settings = chosen(named(classes), tmp_path)
    assert (settings["model"], settings["mirror"]) == (models, [mirror])
    assert settings["align"][:2] == ["none", "euclidean"]
    assert settings["combine"]
    assert "none" not in settings["combine_only"]
    decoder = chosen(named(classes), tmp_path, for_decoder=True)
    assert (decoder["model"], decoder["align"], decoder["causal"]) == (models, settings["combine_only"], True)


def test_naming_a_model_or_an_alignment_leaves_the_recipe_out(tmp_path):
    trials = named(["left_hand", "right_hand"])
    for given in ({"model": "eegnet"}, {"align": "none,euclidean"}):
        settings = chosen(trials, tmp_path, **given)
        assert (settings["model"], settings["align"]) == (["eegnet"], ["none", "euclidean"])
        assert (settings["seeds"], settings["combine"], settings["epochs"]) == (1, False, 150)


def test_many_channels_with_few_trials_get_a_gentler_alignment(tmp_path):
    trials = named(["a", "b"], X=np.ones((960, 32, 40), np.float32))
    assert chosen(trials, tmp_path, model="eegnet")["align"] == ["none", "euclidean", "barycentre"]
    assert chosen(trials, tmp_path, for_decoder=True, model="eegnet")["align"] == ["barycentre"]


def test_a_single_channel_gets_no_spatial_filter(tmp_path):
    trials = named(["N2", "REM", "W"])
    assert chosen(Trials(trials.X[:, :1], trials.y, trials.subject), tmp_path)["model"] == ["eegnet"]


def test_the_budget_follows_the_number_of_trials():
    assert [suited_epochs(60, count) for count in (20, 300, 675, 3000, 6000, 10**6)] == [563, 120, 60, 60, 30, 10]


def test_the_baselines_have_no_part_in_the_vote():
    trials = with_labels(np.arange(24) % 2)
    scores = study(trials, align="none,euclidean", combine=True, combine_only="euclidean").set_index("pipeline")
    assert scores.loc["combined", "roc_auc"].tolist() == scores.loc["csp-lda euclidean", "roc_auc"].tolist()
    with pytest.raises(InputError, match="combine_only names 'shrunk'"):
        study(trials, combine=True, combine_only="shrunk")


@pytest.mark.slow
def test_a_pipeline_counts_once_whatever_its_seeds(tmp_path):
    trials = with_labels(np.arange(24) % 2)
    settings = {"model": [Power(), "csp-lda"], "align": "euclidean", "seeds": 3, "epochs": 2, "vote": "pipelines"}
    study(trials, combine=True, targets="1", out=tmp_path / "study", **settings)
    found = pd.read_csv(tmp_path / "study/predictions.csv").pivot_table("p_1", "trial", "model")
    assert found["combined"].tolist() == pytest.approx(((found["Power"] + found["csp-lda"]) / 2).tolist(), abs=1e-5)
    path = tmp_path / "decoder"
    jaxalign.train_decoder(trials[24:], out=path, fold_name="1", progress=False, **settings)
    decoder = jaxalign.Decoder.load(path, model=Power())
    assert decoder.predict(trials[:24])["p_1"].tolist() == pytest.approx(found["combined"].tolist(), abs=1e-4)


def test_a_folder_keeps_the_defaults_that_it_began_with(tmp_path, monkeypatch):
    monkeypatch.setattr("jaxalign.study.run.write_report", lambda folder: None)
    trials = with_labels(np.arange(24) % 2)
    first = study(trials, out=tmp_path)
    monkeypatch.setattr("jaxalign.study.defaults.USUAL_EPOCHS", 7)
    monkeypatch.setitem(Keywords.__init__.__kwdefaults__, "align_by", 8)
    assert study(trials, out=tmp_path).equals(first)
    assert json.loads((tmp_path / "config.json").read_text())["settings"]["align_by"] == "session"
    with pytest.raises(InputError, match="align_by was session and is now 8"):
        study(trials, out=tmp_path, align_by=8)


def test_a_setting_that_was_named_is_not_inherited(tmp_path, monkeypatch):
    monkeypatch.setattr("jaxalign.study.run.write_report", lambda folder: None)
    trials = with_labels(np.arange(24) % 2)
    study(trials, out=tmp_path, epochs=5)
    with pytest.raises(InputError, match="epochs was 5 and is now"):
        study(trials, out=tmp_path)


def test_long_blocks_survive_alignment():
    assert means(study(with_labels(np.arange(96) // 24 % 2)))["csp-lda euclidean"] > 0.9


def test_an_electrode_pop_spoils_no_other_trial():
    """Neither of its own subject, nor of those whose models train on it."""
    trials = with_labels(np.arange(24) % 2, gain=3)
    alignments = "none,euclidean,barycentre,euclidean+adabn,adaptive"
    clean = study(trials, align=alignments)["accuracy"]
    trials.X[2, 0] *= 30
    assert (study(trials, align=alignments)["accuracy"] > clean - 0.1).all()
    assert (study(trials, align=alignments, skip_artefacts=False)["accuracy"] < clean - 0.2).any()


def test_a_loud_class_is_no_artefact():
    trials = with_labels(np.arange(40) % 10 == 0, gain=30)
    assert means(study(trials, align="none")).item() == 1


def log_power(x):
    return np.log(x.var(-1))


class Unweighted(LogisticRegression):
    """It has no parameter for the weights of the classes."""

    def __init__(self):
        super().__init__()


def test_a_rare_class_is_not_given_up():
    trials = with_labels(np.arange(100) % 10 == 0, gain=1.15)
    power = FunctionTransformer(log_power)
    models = [
        "csp-lda",
        {"own": make_pipeline(power, LogisticRegression()), "bare": make_pipeline(power, Unweighted())},
    ]
    assert (means(study(trials, model=models, align="none")) > 0.65).all()
    assert (means(study(trials, model=models, align="none", class_weights=False)) < 0.65).all()


def test_a_choice_is_not_won_by_naming_the_common_class():
    labels = np.array([0] * 8 + [1] * 2)
    lazy, alert = np.eye(2)[np.zeros(10, int)], np.eye(2)[[0] * 5 + [1] * 5]
    metric = Keywords().choose_by
    assert score_of(labels, alert, metric) > score_of(labels, lazy, metric)
    assert score_of(labels, alert, "accuracy") < score_of(labels, lazy, "accuracy")


def test_sessions_of_one_class_are_aligned_and_scored_by_subject():
    labels = np.arange(40) // 20
    trials = with_labels(labels, session=np.tile(labels, 3))
    scores = study(trials)
    assert means(scores)["csp-lda euclidean"] > 0.9
    assert scores["roc_auc"].min() > 0.9
    for align in ({"align_by": "session"}, {"align": "euclidean+adabn"}, {"align": "adaptive"}):
        with pytest.raises(InputError, match="would remove what tells the classes apart"):
            study(trials, **align)
    lost = study(trials, align="euclidean", align_by="session", accept="one-class")
    assert means(lost).item() < 0.7


def patients(gain):
    subject = np.repeat(np.arange(10), 12)
    x = np.random.default_rng(0).standard_normal((120, 4, 64))
    x[subject < 3, 0] *= gain
    return Trials(x, (subject < 3).astype(int), subject)


def test_subjects_of_one_class_are_not_aligned():
    found = means(study(patients(1.5)))
    assert found.index.tolist() == ["csp-lda none"]
    assert found.item() > 0.9
    with pytest.raises(InputError, match="the subjects have one class each"):
        study(patients(1.5), align="euclidean")
    with pytest.raises(InputError, match="the subjects have one class each"):
        jaxalign.train_decoder(patients(1.5), model="csp-lda", align="euclidean", progress=False)


def test_naming_the_common_class_scores_chance_over_subjects_of_one_class():
    scores = study(patients(1), model=DummyClassifier(), class_weights=False)
    assert scores["accuracy"].mean() == pytest.approx(0.7)
    assert scores["balanced_accuracy"].tolist() == [0.5] * 10
    assert means(scores).item() == 0.5


@pytest.mark.parametrize(
    "settings", [{"align": "adaptive"}, {"align": "euclidean-online"}, {"protocol": "within-subject"}], ids=str
)
def test_sorted_trials_are_refused_where_their_order_matters(settings):
    trials = with_labels(np.arange(60) // 30)
    with pytest.raises(InputError, match="set accept to sorted"):
        study(trials, **settings)
    with pytest.warns(jaxalign.AlignmentWarning) if "adaptive" not in settings.values() else np.errstate():
        study(trials, **settings, accept="sorted", dry_run=True)


def test_no_part_of_a_subject_ends_within_a_long_stretch():
    trials = with_labels(np.arange(120) // 20 % 2, subjects=1)
    settings = {"protocol": "within-subject", "align": "none"}
    with pytest.raises(InputError, match="6 long stretches"):
        study(trials, **settings)
    assert means(study(trials, folds=3, **settings)).item() > 0.9


def test_a_short_session_may_be_in_order_by_chance():
    assert not is_sorted(np.array([0, 0, 0, 1, 1, 1]))
    assert not is_sorted(np.arange(96) // 24 % 2)
    assert is_sorted(np.array([2] * 6 + [0] * 6 + [1] * 6))


def with_a_burst_after_class_b(seed):
    rate, onsets = 128, 2 + 4 * np.arange(24)
    x = np.random.default_rng(seed).standard_normal((3, 100 * rate))
    for onset in onsets[1::2]:
        x[0, (onset + 3) * rate + 2 :][:32] += 300 * np.sin(np.arange(32) / 2)
    raw = mne.io.RawArray(1e-5 * x, mne.create_info(["C3", "Cz", "C4"], rate, "eeg"), verbose="error")
    return raw.set_annotations(mne.Annotations(onsets, 0, ["a", "b"] * 12))


def test_decoding_trial_by_trial_never_sees_what_follows_a_trial():
    recordings = [with_a_burst_after_class_b(seed) for seed in range(3)]
    selection = {"band": (8, 32), "window": (0, 3)}
    assert means(study(recordings, align="adaptive", **selection)).item() < 0.7
    trials = jaxalign.load(recordings, **selection)
    with pytest.raises(InputError, match="filtered backwards"):
        study(trials, align="adaptive")
    assert means(study(trials, align="adaptive", accept="look-ahead")).item() > 0.9


def test_flagged_trials_favour_no_class():
    trials = with_labels(np.arange(80) % 2)
    trials.X[:80][(trials.y[:80] == 0) & (np.arange(80) > 10)] = 0
    scores = study(trials, align="adaptive", targets="1")
    assert "34 flagged trials are guessed" in scores["note"].item()
    assert 0.6 < scores["accuracy"].item() < 0.85


def test_mixed_caps_are_also_compared_with_standardised_features():
    names = ["C3", "Cz", "C4", "Pz", "CP1"]
    labs = {"one": cohort(subjects=2, ch_names=names[:4], sfreq=64)}
    labs["other"] = cohort(subjects=2, seed=1, ch_names=names[1:], sfreq=64)
    scores = jaxalign.run_study(labs, cap=names[:4], model="mdm", protocol="leave-one-dataset-out", progress=False)
    assert set(scores["alignment"]) == {"none", "euclidean", "euclidean+adabn"}
