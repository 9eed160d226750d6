"""The scalp maps show a source where it was put, or are left out with a note."""

import numpy as np
import pytest

from jaxalign import Trials, plot, report, run_study, whitener
from jaxalign.results.config import read_config
from jaxalign.study.patterns import _contrast, _pattern
from tests.toys import cohort


def test_a_pattern_shows_the_source_and_not_the_channel_that_cancels_noise():
    source, noise = np.random.default_rng(0).standard_normal((2, 10_000))
    signals = np.array([source + 3 * noise, 3 * noise])
    np.testing.assert_allclose(_pattern(np.array([[1.0, -1.0]]), np.cov(signals), np.ones(1)), [1, 0], atol=0.05)


def test_filters_that_pass_only_noise_do_not_count_in_the_pattern():
    classes = np.array([np.diag([1.0, 1, 1]), np.diag([3.0, 1, 1])])
    contrast = _contrast(np.eye(3), classes, evoked=0.01 * np.eye(3), by_chance=0.01)
    np.testing.assert_allclose(_pattern(np.eye(3), classes.mean(0), contrast), [1, 0, 0])


@pytest.mark.parametrize("classes", [2, 3])
def test_an_average_reference_does_not_move_the_pattern_off_the_sources(classes, tmp_path):
    X, y = np.random.default_rng(0).standard_normal((144, 8, 200)), np.arange(144) % classes
    X[np.arange(144), y] *= 1.5
    names = ["C3", "C4", "Oz", "F3", "F4", "Cz", "P3", "P4"]
    trials = Trials(X, y, np.arange(144) // 48, sfreq=100, ch_names=names)
    run_study(trials, model="csp-lda", analyse="filters", average_reference=True, out=tmp_path)
    for _, rows in report.read_filters(tmp_path).groupby("pipeline"):
        pattern = rows.set_index("channel")["pattern"]
        assert pattern[names[:classes]].min() > 1.5 * pattern[names[classes:]].max()


def test_a_response_that_differs_only_in_sign_shows_at_its_source(tmp_path):
    X, y = np.random.default_rng(0).standard_normal((240, 8, 64)), np.arange(240) % 2
    X[:, 0] *= 5
    X[:, 7] += (2 * y[:, None] - 1) * np.hanning(64) * np.sin(np.arange(64) / 4)
    names = ["F7", "C3", "C4", "Oz", "F4", "Cz", "P3", "P4"]
    trials = Trials(X, y, np.arange(240) // 80, sfreq=64, ch_names=names)
    run_study(trials, model="xdawn-lr", analyse="filters", out=tmp_path)
    for _, rows in report.read_filters(tmp_path).groupby("pipeline"):
        pattern = rows.set_index("channel")["pattern"]
        assert pattern["P4"] > 2 * pattern.drop("P4").max()


def reversed_whitener(trials):
    return whitener(trials)[::-1]


def test_an_alignment_that_may_move_the_channels_gets_a_note_and_no_map(tmp_path):
    trials = cohort(3, ch_names=["C3", "Cz", "C4", "Pz"])
    align = {"euclidean": "euclidean", "reversed": reversed_whitener}
    run_study(trials, model="csp-lda", align=align, analyse="filters", out=tmp_path)
    filters = report.read_filters(tmp_path)
    assert set(filters["pipeline"]) == {"csp-lda euclidean"}
    assert any("leave out the alignment reversed" in note for note in read_config(tmp_path)["data"]["notes"])
    assert plot.scalp_maps(filters).axes[0].images[0].get_clim()[0] == 0


@pytest.mark.slow
def test_whitening_inside_the_network_gives_filters_and_no_patterns(tmp_path):
    trials = cohort(3, times=64, sfreq=64, ch_names=["C3", "Cz", "C4", "Pz"])
    run_study(trials, align="none,cholesky", epochs=1, targets="1", analyse="filters", out=tmp_path)
    filters = report.read_filters(tmp_path)
    counts = filters.groupby("pipeline")[["weight", "pattern"]].count().T.to_dict("list")
    assert counts == {"eegnet none": [4, 4], "eegnet cholesky": [4, 0]}
    assert {axes.get_title() for axes in plot.scalp_maps(filters).axes} == {"eegnet none", ""}
    assert any("no patterns" in note for note in read_config(tmp_path)["data"]["notes"])
