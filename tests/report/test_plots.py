import matplotlib as mpl
import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import to_hex
from matplotlib.figure import Figure

from jaxalign import InputError, plot, report

ALIGNED, UNALIGNED = "mdm euclidean", "mdm none"


@pytest.fixture(scope="module")
def scores(study):
    return report.read_scores(study)


def dot_colours(figure):
    return [to_hex(dots.get_facecolor()[0]) for dots in figure.axes[0].collections]


def test_a_pipeline_has_one_colour_in_all_figures(study, scores):
    colours = dict(zip(scores["pipeline"].unique(), dot_colours(plot.scores(scores)), strict=True))
    assert len(set(colours.values())) == 4
    wanted = [colours[ALIGNED]]
    assert dot_colours(plot.scores(scores[scores["pipeline"] == ALIGNED])) == wanted
    assert dot_colours(plot.subjects(scores, pairs=[(ALIGNED, UNALIGNED)])) == wanted
    assert dot_colours(plot.against_chance(report.chance_bounds(study), order=[ALIGNED])) == wanted
    (line,) = plot.session_curves(report.session_curves(study), order=[ALIGNED]).axes[0].lines
    assert [to_hex(line.get_color())] == wanted
    assert dot_colours(plot.scores(scores, order=[ALIGNED], colours={ALIGNED: "red"})) == ["#ff0000"]


def test_the_users_axis_labels_and_order(scores):
    figure, before = Figure(), dict(mpl.rcParams)
    left, right = figure.subplots(1, 2)
    assert plot.scores(scores, "kappa", ax=right, order=[ALIGNED, UNALIGNED], labels={ALIGNED: "$EA^$"}) is figure
    assert [label.get_text() for label in right.get_yticklabels()] == ["$EA^$", UNALIGNED]
    drawn = right.collections[0].get_offsets()[:, 0]
    np.testing.assert_allclose(drawn, scores.query("pipeline == @ALIGNED")["kappa"])
    assert not left.has_data()
    figure.draw_without_rendering()
    assert dict(mpl.rcParams) == before


def test_brackets_mark_the_differences_that_pass_the_corrected_test(scores):
    def marks(**keywords):
        return [text.get_text() for text in plot.scores(scores, **keywords).axes[0].texts]

    (p,) = report.compare(scores, pairs=[(ALIGNED, UNALIGNED)])["p"]
    assert p == 1 / 256
    assert marks(marks=[(ALIGNED, UNALIGNED)]) == ["**"]  # two tests
    assert marks(order=[ALIGNED, UNALIGNED]) == ["*"]  # the report's four, though only two are shown
    assert marks(marks=[(ALIGNED, "csp-lda euclidean")]) == marks(marks=False) == []


def test_column_widths_and_embedded_fonts(scores, tmp_path):
    for width, inches in (("single", 3.5), ("double", 7.2), (5, 5)):
        assert plot.significance(scores, width=width).get_figwidth() == inches
    plot.scores(scores).savefig(tmp_path / "scores.pdf")
    assert b"/FontFile2" in (tmp_path / "scores.pdf").read_bytes()


def test_scalp_maps_show_sensors_and_a_colour_bar(study):
    filters = report.read_filters(study)
    for kind, title in (("patterns", "mean absolute pattern"), ("filters", "mean absolute weight")):
        head, bar = plot.scalp_maps(filters, kind, order=["csp-lda none"]).axes
        assert (len(head.collections[-1].get_offsets()), bar.get_ylabel()) == (4, title)


def test_a_sweep_is_drawn_at_its_values():
    rows = [("a none", "", 0.5), *((f"a online [calibration {n}]", str(n), 0.6 + n / 100) for n in (16, 4, 8))]
    table = pd.DataFrame(rows, columns=["pipeline", "calibration", "accuracy"]).assign(dataset="d", session="0")
    figure = plot.sweep(table.merge(pd.DataFrame({"subject": ["1", "2"]}), "cross"), "calibration")
    level, curve = figure.axes[0].lines
    assert list(level.get_ydata()) == [50, 50]
    np.testing.assert_allclose(curve.get_xydata(), [[4, 64], [8, 68], [16, 76]], atol=0.1)
    assert [text.get_text() for text in figure.axes[0].get_legend().texts] == ["a none", "a online"]


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda scores: plot.scores(scores, order=["mdm euclidian"]), "Did you mean 'mdm euclidean'"),
        (lambda scores: plot.scores(scores, labels={"svm": "SVM"}), "unknown pipeline"),
        (lambda scores: plot.scores(scores, colors={}), "Did you mean 'colours'"),
        (lambda scores: plot.scores(scores, width="wide"), "'single', 'double'"),
        (lambda scores: plot.scores(pd.concat([scores, scores.assign(dataset="b")])), "several datasets"),
        (lambda scores: plot.subjects(scores, ax=Figure().subplots()), "has 2 panels"),
        (lambda scores: plot.sweep(scores, "band"), "sweep no setting"),
        (lambda scores: plot.confusion(scores), "confusion_matrices"),
        (lambda scores: plot.transfer(scores), "protocol individual"),
    ],
)
def test_bad_input(scores, draw, message):
    with pytest.raises(InputError, match=message):
        draw(scores)
