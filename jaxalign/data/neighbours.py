"""The nearest neighbours among many points, in a time that grows about in step with their number.

Random projection trees (Dasgupta & Freund, 2008) halve the points until each leaf is small, and a point is compared
only with those that share a leaf with it. Close points do so in nearly every forest. A few thousand points form one
leaf, so for them the search is exact.
"""

import math

import numpy as np

_EXACT_UP_TO = 4096
_TREES, _LEAF_SIZE = 12, 512
_QUERIES_AT_ONCE = 512


def _leaves(points: np.ndarray, random: np.random.Generator) -> list[np.ndarray]:
    """The rows in each leaf of one tree. Each level splits at the median along the line between two of the points."""
    depth = math.ceil(math.log2(len(points) / _LEAF_SIZE))
    one, other = points[random.integers(len(points), size=(2, depth))]
    leaves = [np.arange(len(points))]
    for heights in (one - other) @ points.T:
        ordered = (rows[np.argpartition(heights[rows], len(rows) // 2)] for rows in leaves)
        leaves = [half for rows in ordered for half in np.split(rows, [len(rows) // 2])]
    return leaves


class Neighbours:
    """Finds the points that are nearest to some of the same points `(points, dimensions)`."""

    def __init__(self, points: np.ndarray) -> None:
        self._points, self._norms = points, (points**2).sum(1)
        if len(points) <= _EXACT_UP_TO:
            self._leaves = [np.arange(len(points))]
        else:
            random = np.random.default_rng(0)
            self._leaves = [leaf for _ in range(_TREES) for leaf in _leaves(points, random)]

    def _squares(self, rows: np.ndarray, others: np.ndarray) -> np.ndarray:
        return self._norms[rows, None] + self._norms[others] - 2 * self._points[rows] @ self._points[others].T

    def nearest(self, rows: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
        """For each of these distinct rows, its `count` nearest other rows in any order, and the squared distances."""
        place_of = np.full(len(self._points), -1)
        place_of[rows] = np.arange(len(rows))
        found, squares = np.full((len(rows), count), -1), np.full((len(rows), count), np.inf, np.float32)
        for leaf in self._leaves:
            asked = leaf[place_of[leaf] >= 0]
            for start in range(0, len(asked), _QUERIES_AT_ONCE):
                some = asked[start : start + _QUERIES_AT_ONCE]
                places, new = place_of[some], self._squares(some, leaf)
                for known in (some, *found[places].T):  # neither the point itself, nor a neighbour for a second time
                    new[known[:, None] == leaf] = np.inf
                candidates = np.hstack([found[places], np.broadcast_to(leaf, new.shape)])
                new = np.hstack([squares[places], new])
                best = np.argpartition(new, count - 1)[:, :count]
                found[places], squares[places] = (np.take_along_axis(one, best, 1) for one in (candidates, new))
        return found, squares
