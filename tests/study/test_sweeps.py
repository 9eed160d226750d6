import json

import numpy as np
import pytest

from jaxalign import InputError, run_study
from jaxalign.cli.main import main
from jaxalign.config.sweeps import variants_of
from jaxalign.report import compare, read_scores
from jaxalign.report.curves import sweep_curves
from tests.toys import Power, changed, cohort

DATA = changed(cohort(subjects=3, times=64), sfreq=64, ch_names=["C3", "Cz", "C4", "Pz"])
QUICK = {"model": "csp-lda", "progress": False}
BANDS = {"band": [(4, 12), "12-24"]}


def labels(sweep=None, **settings):
    return [str(variant) for variant in variants_of(settings, sweep)]


def test_every_way_of_writing_a_sweep_gives_the_same_variants():
    wanted = [f"band {band}; window {window}" for band in ("8-13", "13-30") for window in ("-0.5,2", "default")]
    assert labels({"band": [(8, 13), [13.0, 30]], "window": [(-0.5, 2), None]}) == wanted
    assert labels(["band=8-13/13,30", "Window = -0.5,2 / default"]) == wanted
    assert labels({"channels": {"motor": "C3,C4", "all": None}}) == ["channels motor", "channels all"]
    assert labels(calibration="4,8") == labels(calibration=np.array([4, 8])) == ["calibration 4", "calibration 8"]
    assert labels(calibration=4) == [""]


def test_a_protocol_gets_only_the_settings_that_it_takes():
    variants = variants_of(
        {"protocol": "leave-one-subject-out,within-subject", "training_subjects": "2,all", "folds": 3}, None
    )
    assert [variant.settings for variant in variants] == [
        {"protocol": "leave-one-subject-out", "training_subjects": "2"},
        {"protocol": "leave-one-subject-out", "training_subjects": "all"},
        {"protocol": "within-subject", "folds": 3},
    ]


@pytest.mark.parametrize(
    ("sweep", "settings", "message"),
    [
        ("band", {}, "as in band=8-13/13-30"),
        (5, {}, "as in band=8-13/13-30"),
        ({"bnad": [1]}, {}, "Did you mean 'band'"),
        ({"model": ["mdm"]}, {}, "takes a list by itself"),
        ({"epochs": 5}, {}, "expected a list"),
        ({"epochs": []}, {}, "expected a list"),
        ({"epochs": [5, "5"]}, {}, "one label"),
        ({"epochs": [5, 0]}, {}, "epochs: got 0"),
        ({"epochs": [5]}, {"epochs": 3}, "both set and swept"),
        ({"keep": ["best"]}, {"validation": 0}, "with keep best: keep best needs"),
    ],
)
def test_bad_sweeps(sweep, settings, message):
    with pytest.raises(InputError, match=message):
        variants_of(settings, sweep)


def test_variants_equal_single_studies_and_are_paired(tmp_path):
    scores = run_study(DATA, sweep=BANDS, out=tmp_path, **QUICK)
    alone = run_study(DATA, band="12-24", **QUICK)
    np.testing.assert_allclose(scores.query("band == '12-24'")["roc_auc"], alone["roc_auc"])
    assert scores["dataset"].nunique() == 1
    pair = "csp-lda none [band 12-24]", "csp-lda none [band 4-12]"
    assert pair in scores.attrs["comparisons"]
    assert compare(scores, pairs=[pair])["subjects"].tolist() == [3]
    assert all((tmp_path / path).is_dir() for path in read_scores(tmp_path)["weights"])


def test_a_sweep_grows_and_drops_nothing(tmp_path, capsys):
    run_study(DATA, sweep=BANDS, out=tmp_path, **QUICK)
    grown = run_study(DATA, sweep={"band": [*BANDS["band"], "4-24"]}, out=tmp_path, model="csp-lda")
    assert (grown["band"].nunique(), capsys.readouterr().err.count("trained in")) == (3, 2)
    for sweep, message in ((BANDS, "band 4-24 these settings would drop"), (None, "holds a sweep")):
        with pytest.raises(InputError, match=message):
            run_study(DATA, sweep=sweep, out=tmp_path, **QUICK)
    with pytest.raises(InputError, match="align_by was session"):
        run_study(DATA, sweep={"band": grown["band"].unique()}, align_by=12, out=tmp_path, **QUICK)
    stored = json.loads((tmp_path / "sweep.json").read_text())
    for changes, message in (({"format": 2}, "upgrade"), ({"variants": {"../elsewhere": {}}}, "damaged")):
        (tmp_path / "sweep.json").write_text(json.dumps(stored | changes))
        with pytest.raises(InputError, match=message):
            read_scores(tmp_path)


def test_a_value_that_does_not_suit_the_data_is_refused_before_any_training(tmp_path):
    with pytest.raises(InputError, match="with channels Oz: unknown channel"):
        run_study(DATA, sweep={"channels": ["C3,C4", "Oz"]}, out=tmp_path / "study", **QUICK)
    assert not (tmp_path / "study").exists()


@pytest.mark.slow
def test_a_curve_over_calibration_trains_once_and_scores_the_same_trials(capsys):
    settings = {"model": Power(), "align": "none,euclidean-online", "epochs": 2}
    scores = run_study(DATA, calibration=[4, 10], **settings)
    assert capsys.readouterr().err.count("trained in") == 2
    assert set(scores["trials"]) == {14}
    curves = sweep_curves(scores, "calibration", "accuracy")
    assert curves[["line", "value"]].to_numpy().tolist() == [
        ["Power none", ""],
        ["Power euclidean-online", "4"],
        ["Power euclidean-online", "10"],
    ]
    alone = run_study(DATA, calibration=10, progress=False, **settings)
    np.testing.assert_allclose(scores.query("calibration != '4'")["roc_auc"], alone["roc_auc"], atol=1e-6)


def test_variants_with_other_events_keep_their_own_trials():
    scores = run_study(DATA, sweep={"subjects": ["1-3", "2-3"]}, align="none", **QUICK)
    assert scores.groupby("subjects")["trials"].sum().to_dict() == {"1,2,3": 72, "2,3": 48}


@pytest.mark.slow
def test_toml_and_flags(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    np.savez("data.npz", X=DATA.X, y=DATA.y, subject=DATA.subject, sfreq=64, ch_names=DATA.ch_names)
    (tmp_path / "study.toml").write_text(
        'data = "data.npz"\nout = "one"\nmodel = "csp-lda"\n'
        '[sweep]\nband = [[4, 12], [12, 24]]\nalign_by = [12, "run"]\n'
    )
    assert main(["run", "study.toml"]) == 0
    flags = ["run", "data.npz", "--model", "csp-lda", "--sweep", "band=4-12/12-24", "--sweep", "align-by=12/run"]
    assert main([*flags, "--out", "one", "--dry-run"]) == 0
    assert "trained already" in capsys.readouterr().out
    assert read_scores("one")["pipeline"].nunique() == 2 + 4
