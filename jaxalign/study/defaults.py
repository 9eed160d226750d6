"""The settings that a command leaves open. A stored folder gives them, or else the recipe, or else the data."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from jaxalign.config import front_door
from jaxalign.config.execution import DOUBTS
from jaxalign.config.keywords import Keywords, keywords_of_a_study_alone
from jaxalign.config.method import Method
from jaxalign.config.pipeline_keywords import refuse_searching_what_is_set
from jaxalign.config.protocol import traits_of
from jaxalign.config.recipes import RECIPE_OF_TASK, RECIPES
from jaxalign.config.selection import REGRESSION
from jaxalign.data.labels import are_of_people
from jaxalign.data.mapping import has_mixed_caps
from jaxalign.data.tasks import flicker_frequencies, task_of
from jaxalign.data.trials import Trials
from jaxalign.errors import InputError
from jaxalign.results.config import read_config
from jaxalign.results.earlier_defaults import earlier_defaults
from jaxalign.results.sweep import is_sweep
from jaxalign.study.class_layout import smallest_mixed_level
from jaxalign.study.start_defaults import with_defaults_of_starts, with_epochs_of_starts, with_starts_read

BY_THE_DATA: dict[str, Any] = {"model": None, "align": None, "epochs": None}
"""The settings that have no default of their own, as a signature shows them."""

USUAL_EPOCHS = 150
"""For a network at its own learning rate. The recipes have a higher rate, and fewer epochs."""

START_EPOCHS = 15
"""For a network that starts from a decoder. Many more steps on a few trials would wipe out what it knows."""

_BY_THE_LABELS = ("score_by", "loss", "choose_by", "protocol", "folds", "class_weights")
_BASELINES = ("none", "euclidean")
_SEEDS_OF_A_COMPARISON = 2  # each trains a network for every fold and baseline too
_USUAL_FOLDS = 5
_GENTLE_ALIGNMENT = "barycentre"
_FOR_MIXED_CAPS = "euclidean+adabn"  # recordings of another rank shift the features, which whitening leaves as it is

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
    return max(math.ceil(usual * ordinary / max(training_trials, Keywords.batch_size)), _FEWEST_EPOCHS)


def _training_trials(trials: Trials, keywords: Keywords, for_decoder: bool) -> float:
    """About so many train each model."""
    subjects = len(trials.subjects)
    if for_decoder:
        return len(trials)
    if traits_of(keywords.protocol).trains_on_one_subject:
        return len(trials) / subjects
    return len(trials) / subjects * max(min(keywords.training_subjects or subjects, subjects - 1), 1)


def _recipe_for(trials: Trials, keywords: Keywords) -> dict[str, Any]:
    """Our best settings for the task, without the parts that this data or these settings rule out."""
    if trials.task == REGRESSION:
        recipe = RECIPES["regression"] | {"align": "euclidean", "combine": True}
        return recipe | ({"model": "eegnet"} if trials.X.shape[1] < 2 else {})
    task = task_of(trials)
    knows_flicker = keywords.frequencies or flicker_frequencies(map(str, trials.classes))
    if task == "ssvep" and not (knows_flicker and trials.sfreq):
        task = None
    recipe = dict(RECIPES[RECIPE_OF_TASK.get(task or "", "motor")])
    if task != "imagery" or are_of_people(trials.y, trials.subject):
        recipe.pop("mirror", None)
    if trials.X.shape[1] < 2:
        recipe["model"] = "eegnet"
    return recipe


def _for_the_labels(trials: Trials, keywords: Keywords) -> dict[str, Any]:
    """The defaults that follow from labels that are numbers, and from labels that belong to people."""
    values: dict[str, Any] = {"score_by": "person" if are_of_people(trials.y, trials.subject) else "trial"}
    if trials.task == REGRESSION:
        values |= {"loss": "squared-error", "choose_by": "mae"}
    if (keywords.score_by or values["score_by"]) == "trial":
        return values
    # Leaving one person out moves the training labels away from that person's, so a useless model scores below chance.
    values["protocol"] = "k-fold"
    if trials.task != REGRESSION:
        values["class_weights"] = True
    return values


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


def _refuse_idle_lists(given: Mapping[str, Any]) -> None:
    """Beside listed pipelines, `model` and `align` are only defaults. They add no pipeline."""
    pipelines = Keywords.parsed("pipelines", given.get("pipelines")) or ()
    for name in ("model", "align"):
        if pipelines and name in given and all(name in pipeline.settings for pipeline in pipelines):
            raise InputError(
                f"{name} would have no effect, since every pipeline names its own; list it as one more pipeline, or "
                "leave it out."
            )


def _for_a_decoder(values: Mapping[str, Any]) -> dict[str, Any]:
    of_a_study = keywords_of_a_study_alone()
    return {name: value for name, value in values.items() if name not in of_a_study}


class Request:
    """The settings that the user has named for one study or decoder.

    A folder goes on under the defaults that it began with, so its command means the same in every release.

    Args:
        given: The keywords of the call.
        folder: Where the work is stored.
        for_decoder: Whether it trains a decoder, which compares nothing and may have to run live.
        data: What it is to load. That decides how much of a start's preprocessing can be repeated.

    Attributes:
        keywords: They are final for loading. Those of `open_names` may still change.
    """

    def __init__(self, given: Mapping[str, Any], folder: Path, for_decoder: bool = False, data: Any = None) -> None:
        self.given = with_starts_read(without_open_settings(given))
        refuse_searching_what_is_set(self.given)
        _refuse_idle_lists(self.given)
        self._for_decoder = for_decoder
        self._config = read_config(folder) if (folder / "config.json").is_file() else _earlier_folder(folder)
        self._is_earlier = self._config is not None and "defaults" not in self._config
        self._stored = self._stored_defaults()
        self._named = front_door.completed(front_door.over(self._stored, self.given))
        if for_decoder:
            self._named = self._as_a_decoders(self._named)
        self._chosen = set(front_door.completed(self.given))
        self._named = with_defaults_of_starts(self._named, self._chosen, data)
        # A decoder and a listed pipeline have one alignment. Otherwise a study compares several.
        self._has_one_alignment = for_decoder or bool(self._named.get("pipelines"))
        plain = {"align": "euclidean"} if self._has_one_alignment else {}
        self.keywords, self.execution = front_door.read_keywords(plain | self._named)

    def _stored_defaults(self) -> dict[str, Any]:
        if self._config is None:
            return {}
        if self._is_earlier:
            stored = earlier_defaults(front_door.recipe_in(self.given), self._for_decoder)
        else:
            stored = self._config["defaults"]
        return Keywords.earlier_values() | stored

    def _as_a_decoders(self, values: dict[str, Any]) -> dict[str, Any]:
        values = {"causal": True} | _for_a_decoder(values)
        if "align" in values and "align" not in self.given:
            alignments = Keywords.parsed("align", values["align"])
            values["align"] = [one for one in alignments if not one.does_nothing] or alignments
        return values

    def methods(self) -> list[Method]:
        """All that are known before loading, the user's own among them. It raises for an argument that one lacks."""
        keywords = self.keywords
        # Only the data tells which built-in methods there will be, and so which arguments a path may name.
        is_open = not keywords.pipelines and not {"model", "align"} <= self._named.keys()
        study = front_door.outline_of(keywords) if is_open else front_door.study_of(keywords)
        return study.methods

    @property
    def open_names(self) -> list[str]:
        """The settings that the data may decide."""
        of_recipes = [RECIPES[name] for name in RECIPE_OF_TASK.values()]
        names = {*BY_THE_DATA, "align_by", "combine_only", *_BY_THE_LABELS}.union(*of_recipes)
        return sorted(names - self._named.keys())

    def _by_the_data(self, trials: Trials) -> dict[str, Any]:
        keywords = self.keywords
        pipelines = front_door.outline_of(keywords).pipelines
        compares_variants = any(pipeline.calibrates or pipeline.donors for pipeline in pipelines)
        names_methods = bool(self._named.keys() & {"model", "align"} or keywords.pipelines)
        chooses_pipelines = not (names_methods or compares_variants)
        values: dict[str, Any] = {"epochs": START_EPOCHS if keywords.start else USUAL_EPOCHS, "align": keywords.align}
        count = _training_trials(trials, keywords, self._for_decoder)
        channels = trials.X.shape[1]
        if chooses_pipelines:
            values |= _recipe_for(trials, keywords)
        elif has_mixed_caps(trials.preprocessing) and not (self._has_one_alignment or compares_variants):
            values["align"] = [*_BASELINES, _FOR_MIXED_CAPS]
        elif channels >= _MANY_CHANNELS and count < _TRIALS_A_CHANNEL * channels and not compares_variants:
            values["align"] = _GENTLE_ALIGNMENT if self._has_one_alignment else [*_BASELINES, _GENTLE_ALIGNMENT]
        needs_validation = "best" in (keywords.keep, *(keywords.search or {}).get("keep", ()))
        if self._named.keys() & {"epochs", "patience"} or needs_validation:
            values.pop("validation", None)  # whoever chooses the budget needs learning curves to judge it by

        level = smallest_mixed_level(trials)
        if level == "subject" and not traits_of(keywords.protocol).holds_out_sessions:
            values["align_by"] = "subject"
            if chooses_pipelines:
                values["align"] = _GENTLE_ALIGNMENT
        elif level != "session":
            values["align"] = "none"

        values |= _for_the_labels(trials, keywords)
        is_stratified = "protocol" in values and "protocol" not in self._named
        if is_stratified and len(trials.subjects) < _USUAL_FOLDS:
            values["folds"] = len(trials.subjects)
        values["epochs"] = suited_epochs(values["epochs"], count)
        if count > _MANY_TRIALS and not self._for_decoder:
            values.pop("seeds", None)
        if self._for_decoder:
            return _for_a_decoder(values)
        return _as_a_comparison(values) if chooses_pipelines else values

    def keywords_for(self, trials: Trials) -> Keywords:
        """The final settings."""
        named = self._named
        if "epochs" not in self._chosen:
            count = _training_trials(trials, self.keywords, self._for_decoder)
            named = with_epochs_of_starts(named, suited_epochs(USUAL_EPOCHS, count), suited_epochs(START_EPOCHS, count))
        return front_door.read_keywords(front_door.over(self._by_the_data(trials), named))[0]

    def accepted(self, keywords: Keywords) -> set[str]:
        """The doubts in spite of which the work goes on. An earlier release asked about none of them."""
        accepted = set(self.execution.accept or ())
        if "causal" in self.given and not keywords.causal:
            accepted.add("look-ahead")
        if self._config and self._is_earlier and not keywords.pipelines:
            has_no_new_alignment = set(map(str, keywords.align)) <= set(self._config["settings"]["align"])
            accepted.update(DOUBTS if has_no_new_alignment else ())
        return accepted

    def record(self, keywords: Keywords) -> dict[str, Any]:
        """The entries of `config.json` from which a later launch takes the same defaults."""
        if self._is_earlier:
            return {}
        if self._config is not None:
            return {"defaults": self._stored}
        return {"defaults": {name: value for name, value in keywords.as_json().items() if name not in self.given}}
