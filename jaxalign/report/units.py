"""How a metric is written: in per cent, except for kappa, which papers give as a number up to 1."""

from typing import NamedTuple

from jaxalign.config.metrics import METRICS


class Unit(NamedTuple):
    """The way to write one metric, in tables, sentences and figures."""

    metric: str

    @property
    def factor(self) -> int:
        return 1 if self.metric == "kappa" else 100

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
        digits = 1 if self.is_percent else 3
        return f"{round(self.factor * value, digits) + 0:+.{digits}f}"
