"""A search as a value: the candidates that a pipeline chooses from, inside each fold's training subjects."""

import itertools
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

from jaxalign.config import limits, paths
from jaxalign.config.alignment import Grouping
from jaxalign.config.arguments import Arguments, identity, plain
from jaxalign.config.options import Options, choice, integer, option
from jaxalign.config.start import Starting
from jaxalign.config.training import Preparation, Training
from jaxalign.errors import InputError, unknown

SECTIONS: dict[str, type[Options]] = {
    "grouping": Grouping,
    "preparation": Preparation,
    "training": Training,
    "starting": Starting,
}
"""By the field of a pipeline that holds them, the settings that a search can choose."""

OF_A_JOB = ("learning_rate", "weight_decay")
"""These differ between the jobs of one compiled program, so their candidates train together."""


def section_of(name: str) -> str:
    for section, kind in SECTIONS.items():
        if name in kind.names():
            return section
    settings = [name for kind in SECTIONS.values() for name in kind.names()]
    error = unknown("setting to search", name, settings, most=100)
    raise InputError(f"{error} An argument of a method has a path, such as model.{name} or align.{name}.")


def _checked(path: str, values: Any) -> tuple[Any, ...]:
    """The values of one path, parsed and without repeats."""
    if not isinstance(values, Iterable) or isinstance(values, Mapping):
        raise InputError(f"got {values!r} for {path}, expected a list of its values.")
    values = plain(limits.at_most(values, limits.MOST_CANDIDATES))
    if not values:
        raise InputError(f"the list for {path} is empty; name at least one value.")
    if path == "start":
        raise InputError("a start decides the network and the preprocessing; list a pipeline for each, or sweep it.")
    if not paths.is_argument(path):
        kind = SECTIONS[section_of(path)]
        values = [kind.parsed(path, value) for value in values]
    elif paths.part_and_name(path)[0] == paths.PROTOCOL:
        raise InputError(f"{path} decides the folds, so no fold can choose it; sweep it instead.")
    return tuple({identity(value): value for value in values}.values())


@dataclass(frozen=True, kw_only=True)
class Search(Options):
    """What a pipeline chooses, and how.

    Attributes:
        grid: By the path of each argument or setting, the values to choose from.
    """

    grid: Arguments = Arguments()
    folds: int = option(3, integer(2), "N", "inner folds of a search")
    choose_by: str = option(
        "balanced_accuracy",
        choice("balanced_accuracy", "accuracy", "mae"),
        "METRIC",
        "what a search, donors and voters are chosen by: balanced_accuracy or accuracy, or mae in a regression",
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        grid = Arguments({path: _checked(path, values) for path, values in self.grid.items()})
        object.__setattr__(self, "grid", grid)
        count = math.prod(map(len, grid.values()))
        limits.check_count(count, limits.MOST_CANDIDATES, "candidates in a search", "search fewer values at once")

    @property
    def points(self) -> list[Arguments]:
        """Each candidate's value for each path. Without a search there is one, which is empty."""
        combinations = itertools.product(*self.grid.values())
        return [Arguments(dict(zip(self.grid, values, strict=True))) for values in combinations]

    @property
    def first_point(self) -> Arguments:
        return Arguments({path: values[0] for path, values in self.grid.items()})

    @property
    def acts_after_training(self) -> bool:
        """Whether its candidates can only be told apart by calibrating them, or by decoding trial by trial."""
        return any(paths.part_and_name(path)[0] in paths.AFTER_TRAINING for path in self.grid)

    def only(self, kept: Iterable[str]) -> Self:
        kept = list(kept)
        return replace(self, grid=Arguments({path: values for path, values in self.grid.items() if path in kept}))
