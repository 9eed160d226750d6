"""The tests over people keep their level. The people are simulated, and so are their features."""

import numpy as np
import pandas as pd
import pytest

from jaxalign.data.labels import stratified_parts
from jaxalign.report import people

PEOPLE = 40
STUDIES = 400


def cross_validated(features, labels):
    """The scores of ridge regression under a study's folds, or of its sign for classes."""
    folds = stratified_parts(labels, 5)
    predicted = np.empty(PEOPLE)
    for fold in range(5):
        x, y = features[folds != fold], labels[folds != fold]
        centred = x - x.mean(0)
        kernel = np.linalg.solve(centred.T @ centred + 10 * np.eye(x.shape[1]), centred.T @ y)
        predicted[folds == fold] = (features[folds == fold] - x.mean(0)) @ kernel + y.mean()
    if labels.dtype.kind != "f":
        predicted = (predicted > 0.5).astype(int)
    return pd.DataFrame({"subject": range(PEOPLE), "seed": 0, "fold": folds, "label": labels, "predicted": predicted})


@pytest.mark.parametrize("of_numbers", [False, True], ids=["classes", "numbers"])
def test_permuted_labels_are_rejected_about_one_time_in_twenty(of_numbers, monkeypatch):
    monkeypatch.setattr(people, "PERMUTATIONS", 199)
    random = np.random.default_rng(0)
    labels = random.normal(size=PEOPLE) if of_numbers else np.arange(PEOPLE) % 2
    features = random.normal(size=(PEOPLE, 12))
    features[:, 0] += 2 * labels / labels.std()
    assert people._tested(cross_validated(features, labels), of_numbers)["p"] <= 0.01

    studies = [cross_validated(features, random.permutation(labels)) for _ in range(STUDIES)]

    def rejected():
        return np.mean([people._tested(rows, of_numbers)["p"] <= 0.05 for rows in studies])

    level = rejected()
    assert 0.015 <= level <= 0.07
    monkeypatch.setattr(people, "DEPENDENCE", 1)
    assert rejected() > 1.5 * level  # which is why the spread is widened
