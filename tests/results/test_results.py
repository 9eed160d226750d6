import csv

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn import metrics

from jaxalign import InputError
from jaxalign.results.files import file_name
from jaxalign.results.metrics import score
from jaxalign.results.tables import read_table, write_table

HOSTILE = ["<b>", "=1+1", "a_b%", "../x", "01", "NA", "'x", "-1", "@a", " =x", 'a,"b"\nc', "é头", "$x^$"]


@given(st.integers(0, 1000), st.integers(2, 4))
def test_scores_equal_scikit_learns(seed, classes):
    rng = np.random.default_rng(seed)
    labels = np.r_[np.arange(classes), rng.integers(classes, size=20)]
    probabilities = rng.integers(1, 4, (len(labels), classes)).astype(float)  # with ties
    probabilities /= probabilities.sum(1, keepdims=True)
    found, predicted = score(labels, probabilities), probabilities.argmax(1)
    area = metrics.roc_auc_score(labels, probabilities[:, 1] if classes == 2 else probabilities, multi_class="ovr")
    assert found["accuracy"] == pytest.approx(metrics.accuracy_score(labels, predicted))
    assert found["balanced_accuracy"] == pytest.approx(metrics.balanced_accuracy_score(labels, predicted))
    assert found["roc_auc"] == pytest.approx(area)


def test_text_stays_text_in_tables(tmp_path):
    table = pd.DataFrame({"subject": HOSTILE, "accuracy": -np.arange(len(HOSTILE)) / 3})
    write_table(tmp_path / "table.csv", table)
    pd.testing.assert_frame_equal(read_table(tmp_path / "table.csv"), table)
    with (tmp_path / "table.csv").open(encoding="utf-8", newline="") as file:
        assert not any(row[0].strip().startswith(("=", "@")) for row in csv.reader(file))


@pytest.mark.parametrize("text", ["", "subject;accuracy\n1;0,5\n", "subject,accuracy\n1,high\n"])
def test_an_unreadable_table_is_named(tmp_path, text):
    (tmp_path / "scores.csv").write_text(text)
    with pytest.raises(InputError, match=r"cannot read .*scores\.csv"):
        read_table(tmp_path / "scores.csv", ("subject", "accuracy"))


def test_file_names_are_safe_and_distinct():
    names = [file_name("eegnet", text) for text in [*HOSTILE, "a", "A", "x" * 300]]
    assert len({name.lower() for name in names}) == len(names)
    assert all(name.replace("-", "_").isidentifier() and name.isascii() and len(name) < 60 for name in names)
