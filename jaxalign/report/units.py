"""How a metric is written: in per cent, except for kappa and the scores of a regression."""

from typing import NamedTuple

import numpy as np

from jaxalign.config.metrics import METRICS, range_of


class Unit(NamedTuple):
    """The way to write one metric, in tables, sentences and figures."""

    metric: str

    @property
    def factor(self) -> int:
        return 100 if range_of(self.metric) == (0, 1) else 1

    @property
    def is_percent(self) -> bool:
        return self.factor == 100

    @property
    def title(self) -> str:
        return self.labelled(METRICS[self.metric])

    @property
    def difference_title(self) -> str:
        return "points" if self.is_percent else "difference"

    def labelled(self, name: str) -> str:
        return f"{name} (%)" if self.is_percent else name

    def score(self, value: float) -> str:
        return self.difference(value).removeprefix("+")

    def difference(self, value: float) -> str:
        if range_of(self.metric)[1] > 1:  # an error has the unit of the labels, whatever their size
            return np.format_float_positional(value + 0, 4, fractional=False, trim="-", sign=True)
        digits = 1 if self.is_percent else 3
        return f"{round(self.factor * value, digits) + 0:+.{digits}f}"
