"""The windows of one block stay on one side of every split."""

import numpy as np
import pytest

from jaxalign import InputError, run_study
from jaxalign.pipeline.cohort import Fold
from jaxalign.pipeline.search import inner_folds
from jaxalign.runtime.seeds import generator
from tests.toys import changed, cohort, people_of


def windows(blocks_a_session=8, **sizes):
    """Blocks of five windows, whose classes alternate."""
    trials = cohort(trials=5 * blocks_a_session, **sizes)
    block = np.arange(len(trials.y)) // 5
    return changed(trials, y=block % 2, block=block)


@pytest.mark.parametrize("share", [0.01, 0.2, 0.5, 0.99])
@pytest.mark.parametrize("seed", range(3))
def test_validation_takes_whole_blocks_and_leaves_every_class_to_train_on(share, seed):
    data = windows()
    people = people_of(data)
    train, validation = people.split(people.kept, share, generator(seed))
    assert not set(data.block[train]) & set(data.block[validation])
    assert len(validation) == 5 * np.clip(round(share * 32), 1, 30) == len(data.y) - len(train)
    assert set(data.y[train]) == {0, 1}


def test_one_block_of_each_class_allows_no_validation():
    people = people_of(windows(2, subjects=1))
    with pytest.raises(InputError, match="set validation to 0"):
        people.split(people.kept, 0.2, generator(0))
    assert [len(side) for side in people.split(people.kept, 0, generator(0))] == [10, 0]


def test_inner_folds_of_one_session_take_whole_blocks():
    data = windows(subjects=1)
    people = people_of(data)
    folds = inner_folds(people, Fold("outer", people.kept, people.kept[:0]), 3)
    assert [np.unique(data.block[fold.test]).tolist() for fold in folds] == [[0, 1, 2], [3, 4, 5], [6, 7]]
    assert [len(fold.test) for fold in folds] == [15, 15, 10]


def test_calibration_runs_to_the_end_of_its_last_block(capsys):
    scores = run_study(windows(), model="csp-lda", align="euclidean-online", calibration=7)
    assert set(scores["trials"]) == {30}
    assert "the rest of their blocks" in capsys.readouterr().err
    with pytest.raises(InputError, match="40 for calibration leave none to score"):
        run_study(windows(), model="csp-lda", align="euclidean-online", calibration=36)


def test_a_block_that_spans_a_fold_is_refused():
    data = windows()
    with pytest.raises(InputError, match="windows of one block in both train and test"):
        run_study(changed(data, block=data.block % 8), model="csp-lda")
