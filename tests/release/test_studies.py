"""Studies give the tables that release 0.1.0 gave, and joined runs keep their names."""

import pytest

from jaxalign.report import read_curves, read_scores
from tests.release.comparing import assert_same_run, assert_same_table, pinned_part
from tests.release.storage import stored_json, stored_tables, tables_in, with_plain_folds
from tests.release.studies import JOINED_RUNS, STUDIES, pipeline_names, run_for_joining, run_pinned_study

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("blank_figures")]

OPTIMISED = ("eegnet", "stream-classical", "stream-forms")
CASES = [pytest.param(name, marks=pytest.mark.optimised) if name in OPTIMISED else name for name in STUDIES]


@pytest.mark.parametrize("name", CASES)
def test_the_study_gives_the_released_tables(name, tmp_path):
    scores = run_pinned_study(name, tmp_path)
    released = stored_tables(f"studies/{name}")
    assert_same_run(tables_in(tmp_path), released)
    assert_same_table(pinned_part("scores", scores), with_plain_folds(released["scores"]), "the returned scores")


@pytest.fixture(scope="module")
def first_run(tmp_path_factory):
    return run_for_joining("first", tmp_path_factory.mktemp("first"))


@pytest.mark.parametrize("name", JOINED_RUNS)
def test_joined_runs_keep_their_names(name, first_run, tmp_path):
    runs = [first_run, run_for_joining(name, tmp_path)]
    released = stored_json("joins")[name]
    assert pipeline_names(read_scores(runs)) == released
    for dataset, names in pipeline_names(read_curves(runs)).items():
        assert set(names) <= set(released[dataset])
