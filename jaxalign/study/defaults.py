"""The settings that a command leaves open. A stored folder gives them, or else the recipe, or else the data."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from jaxalign.config.options import divide
from jaxalign.config.recipes import RECIPE_OF_TASK, RECIPES
from jaxalign.config.settings import DOUBTS, ONE_SUBJECT_PROTOCOLS, STUDY_ONLY, Execution, Study
from jaxalign.data.tasks import flicker_frequencies, task_of
from jaxalign.data.trials import Trials
from jaxalign.results.config import read_config
from jaxalign.results.earlier_defaults import earlier_defaults
from jaxalign.results.sweep import is_sweep
from jaxalign.study.class_layout import smallest_mixed_level

BY_THE_DATA: dict[str, Any] = {"model": None, "align": None, "epochs": None}
"""The settings that have no default of their own, as a signature shows them."""

USUAL_EPOCHS = 150
"""For a network at its own learning rate. The recipes have a higher rate, and fewer epochs."""

_BASELINES = ("none", "euclidean")
_SEEDS_OF_A_COMPARISON = 2  # each trains a network for every fold and baseline too
_GENTLE_ALIGNMENT = "barycentre"

# With many channels and few trials, plain whitening lifts more noise than a network learns to ignore.
_MANY_CHANNELS = 32
_TRIALS_A_CHANNEL = 50

# A budget counts the epochs of a study of ordinary size. Outside these sizes, the number of steps is held instead.
_FEW_TRIALS = 600
_MANY_TRIALS = 3000
_FEWEST_EPOCHS = 10


def without_open_settings(given: Mapping[str, Any]) -> dict[str, Any]:
    """None stands for the default, as the signatures say."""
    return {name: value for name, value in given.items() if value is not None or name not in BY_THE_DATA}


def suited_epochs(usual: int, training_trials: float) -> int:
    """More than `usual` for few trials, so that there are enough steps, and fewer for many."""
    ordinary = min(max(training_trials, _FEW_TRIALS), _MANY_TRIALS)
    return max(math.ceil(usual * ordinary / max(training_trials, Study.batch_size)), _FEWEST_EPOCHS)


def _training_trials(trials: Trials, study: Study, for_decoder: bool) -> float:
    """About so many train each model."""
    subjects = len(trials.subjects)
    if for_decoder:
        return len(trials)
    if study.protocol.built_in in ONE_SUBJECT_PROTOCOLS:
        return len(trials) / subjects
    return len(trials) / subjects * max(min(study.training_subjects or subjects, subjects - 1), 1)


def _recipe_for(trials: Trials, study: Study) -> dict[str, Any]:
    """Our best settings for the task, without the parts that this data or these settings rule out."""
    task = task_of(trials)
    knows_flicker = study.frequencies or flicker_frequencies(map(str, trials.classes))
    if task == "ssvep" and not (knows_flicker and trials.sfreq):
        task = None
    recipe = dict(RECIPES[RECIPE_OF_TASK.get(task or "", "motor")])
    if task != "imagery":
        recipe.pop("mirror", None)
    if trials.X.shape[1] < 2:
        recipe["model"] = "eegnet"
    return recipe


def _as_a_comparison(recipe: dict[str, Any]) -> dict[str, Any]:
    """The recipe beside the baselines, which take no part in its vote."""
    best = recipe["align"].split(",")
    recipe = recipe | {"seeds": min(recipe.get("seeds", 1), _SEEDS_OF_A_COMPARISON)}
    return recipe if best == ["none"] else recipe | {"align": [*_BASELINES, *best], "combine_only": best}


def _earlier_folder(folder: Path) -> dict[str, Any] | None:
    """The configuration of another variant of the same sweep, if an earlier release began that sweep."""
    sibling = next(folder.parent.glob("*/config.json"), None) if is_sweep(folder.parent) else None
    if sibling is None:
        return None
    config = read_config(sibling.parent)
    return None if "defaults" in config else config


class Request:
    """The settings that the user has named for one study or decoder.

    A folder goes on under the defaults that it began with, so its command means the same in every release.

    Args:
        given: The keywords of the call.
        folder: Where the work is stored.
        for_decoder: Whether it trains a decoder, which compares nothing and may have to run live.
    """

    def __init__(self, given: Mapping[str, Any], folder: Path, for_decoder: bool = False) -> None:
        self.given = without_open_settings(given)
        self._for_decoder = for_decoder
        self._config = read_config(folder) if (folder / "config.json").is_file() else _earlier_folder(folder)
        self._is_earlier = self._config is not None and "defaults" not in self._config
        self._stored: dict[str, Any] = {}
        if self._is_earlier:
            self._stored = earlier_defaults(Study.parsed_recipe(self.given), for_decoder)
        elif self._config is not None:
            self._stored = self._config["defaults"]
        self._named = Study.completed(Study.over(self._stored, self.given))
        if for_decoder:
            self._named = self._as_a_decoders(self._named)

    def _as_a_decoders(self, values: dict[str, Any]) -> dict[str, Any]:
        values = {"causal": True} | {name: value for name, value in values.items() if name not in STUDY_ONLY}
        if "align" in values and "align" not in self.given:
            alignments = [str(one) for one in Study.parsed("align", values["align"])]
            values["align"] = [name for name in alignments if name != "none"] or alignments
        return values

    def before_loading(self) -> tuple[Study, Execution]:
        """Settings that are final for loading. Those of `open_names` may still change."""
        plain = {"align": "euclidean"} if self._for_decoder else {}
        study, execution = divide(plain | self._named, Study, Execution)
        return study, execution

    @property
    def open_names(self) -> list[str]:
        """The settings that the data may decide."""
        names = {*BY_THE_DATA, "align_by", "combine_only"}.union(*(RECIPES[name] for name in RECIPE_OF_TASK.values()))
        return sorted(names - self._named.keys())

    def _by_the_data(self, trials: Trials, study: Study) -> dict[str, Any]:
        compares_variants = study.calibrates or study.donors != ("all",)
        chooses_pipelines = not (self._named.keys() & {"model", "align"} or compares_variants)
        values: dict[str, Any] = {"epochs": USUAL_EPOCHS, "align": ",".join(map(str, study.align))}
        count = _training_trials(trials, study, self._for_decoder)
        channels = trials.X.shape[1]
        if chooses_pipelines:
            values |= _recipe_for(trials, study)
        elif channels >= _MANY_CHANNELS and count < _TRIALS_A_CHANNEL * channels and not compares_variants:
            values["align"] = _GENTLE_ALIGNMENT if self._for_decoder else [*_BASELINES, _GENTLE_ALIGNMENT]
        if self._named.keys() & {"epochs", "patience"} or study.keep == "best":
            values.pop("validation", None)  # whoever chooses the budget needs learning curves to judge it by

        level = smallest_mixed_level(trials)
        if level == "subject" and study.protocol.built_in != "cross-session":
            values["align_by"] = "subject"
            if chooses_pipelines:
                values["align"] = _GENTLE_ALIGNMENT
        elif level != "session":
            values["align"] = "none"

        values["epochs"] = suited_epochs(values["epochs"], count)
        if count > _MANY_TRIALS and not self._for_decoder:
            values.pop("seeds", None)
        if self._for_decoder:
            return {name: value for name, value in values.items() if name not in STUDY_ONLY}
        return _as_a_comparison(values) if chooses_pipelines else values

    def study_for(self, trials: Trials) -> Study:
        """The final settings."""
        study, _ = self.before_loading()
        return divide(Study.over(self._by_the_data(trials, study), self._named), Study, Execution)[0]

    def accepted(self, study: Study) -> set[str]:
        """The doubts in spite of which the work goes on. An earlier release asked about none of them."""
        accepted = set(self.before_loading()[1].accept or ())
        if "causal" in self.given and not study.causal:
            accepted.add("look-ahead")
        if self._config and self._is_earlier and set(map(str, study.align)) <= set(self._config["settings"]["align"]):
            accepted.update(DOUBTS)
        return accepted

    def record(self, study: Study) -> dict[str, Any]:
        """The entries of `config.json` from which a later launch takes the same defaults."""
        if self._is_earlier:
            return {}
        if self._config is not None:
            return {"defaults": self._stored}
        return {"defaults": {name: value for name, value in study.as_json().items() if name not in self.given}}
