"""The search for duplicates, on more trials than can all be compared with each other."""

import numpy as np
import pytest

from jaxalign import Trials
from jaxalign.data.duplicates import duplicates
from jaxalign.data.neighbours import Neighbours


def points(count):
    return np.random.default_rng(0).standard_normal((count, 64), dtype=np.float32)


def test_few_points_are_searched_exactly():
    x, rows = points(700), np.arange(100, 700)
    squares = ((x[rows, None] - x) ** 2).sum(-1)
    found, distances = Neighbours(x).nearest(rows, 4)
    np.testing.assert_array_equal(np.sort(found), np.sort(np.argsort(squares)[:, 1:5]))
    np.testing.assert_allclose(distances, np.take_along_axis(squares, found, 1), rtol=1e-4)


def test_a_rough_copy_is_found_among_many_points():
    x = points(20_000)
    x[-500:] = x[:500] + 0.4 * x[-500:]  # about as far as a copy may lie
    found, _ = Neighbours(x).nearest(np.arange(500), 4)
    assert (found == np.arange(19_500, 20_000)[:, None]).any(1).mean() > 0.98
    assert all(len(set(four)) == 4 for four in found.tolist())


def test_the_comparisons_grow_in_step_with_the_points(monkeypatch):
    compared, squares = [], Neighbours._squares

    def counted(self, rows, others):
        compared[-1] += len(rows) * len(others)
        return squares(self, rows, others)

    monkeypatch.setattr(Neighbours, "_squares", counted)
    for count in (5_000, 40_000):
        compared.append(0)
        Neighbours(points(count)).nearest(np.arange(0, count, 50), 4)
    assert compared[1] == pytest.approx(8 * compared[0], rel=0.1)


def test_a_processed_copy_is_found_among_many_subjects():
    random = np.random.default_rng(0)
    x = random.standard_normal((6000, 5, 65), dtype=np.float32)
    x[-20:] = 3 * x[40:60] + 0.2 * random.standard_normal((20, 5, 65))
    (found,) = duplicates(Trials(x, np.zeros(6000, int), np.arange(6000) // 20))
    assert (found.first[0], found.second[0], found.trials) == ("2", "299", 20)
