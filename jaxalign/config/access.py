"""What a pipeline may see of its target."""

from collections.abc import Iterable
from typing import NamedTuple


class Access(NamedTuple):
    """Trials of the target that a pipeline may use. The column `saw` prints these."""

    trials: str  # a key of the table in `__str__`
    labelled: bool = False
    changes_weights: bool = False  # said of unlabelled trials only, since labelled ones always do

    def __str__(self) -> str:
        phrases = {
            "all": "all {} trials",
            "calibration": "{} calibration trials",
            "earlier": "{} trials so far",
            "shuffled": "{} trials in random order",
            "other sessions": "{} other sessions",
            "other parts": "{} trials of the other folds",
        }
        phrase = phrases[self.trials].format("labelled" if self.labelled else "unlabelled")
        return f"{phrase}, which change weights" if self.changes_weights else phrase


def describe_access(accesses: Iterable[Access]) -> str:
    return " and ".join(map(str, dict.fromkeys(accesses))) or "nothing"
