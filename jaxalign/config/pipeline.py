"""A pipeline as a value, with nothing left open: its parts, its name, and what it may see of the target."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

from jaxalign.config import paths
from jaxalign.config.access import Access
from jaxalign.config.adaptation import FineTuning, UpdateRule
from jaxalign.config.alignment import Alignment, Grouping, InputAlignment
from jaxalign.config.arguments import Arguments
from jaxalign.config.method import Method
from jaxalign.config.search import OF_A_JOB, SECTIONS, Search, section_of
from jaxalign.config.start import Starting
from jaxalign.config.training import Preparation, Training
from jaxalign.errors import InputError

Part = Method | UpdateRule | FineTuning
"""Whatever has arguments."""


@dataclass(frozen=True, kw_only=True)
class PipelineSpec:
    """One way from training trials to predictions.

    Attributes:
        alignment: The alignment, and when it sees the target's trials.
        starting: The decoder whose weights its networks train on from, and the layers that keep them.
        seeds: How many models it trains on each fold, if they draw random numbers.
        donors: How many of the training subjects it chooses to train on, or None for all.
        stream: How it keeps the trials so far, if its alignment is adaptive.
        finetune: How it uses the labels of the calibration trials.
        voters: How many individual models vote, or 0 for none.
        mc_dropout: The passes with dropout on, for each prediction's uncertainty.
        label: What tables call it, in place of the names of its parts.
        distinction: The settings that set it apart from another pipeline with the same parts.
        own_settings: What the user set for it alone, for the record.
        beyond_reach: The paths that the study's values do not reach, since it lacks, sets or searches them.
    """

    model: Method
    alignment: Alignment = Alignment()
    grouping: Grouping = Grouping()
    preparation: Preparation = Preparation()
    training: Training = Training()
    starting: Starting = Starting()
    search: Search = Search()
    seeds: int = 1
    donors: int | None = None
    stream: UpdateRule = UpdateRule()
    finetune: FineTuning = FineTuning()
    voters: int = 0
    mc_dropout: int = 0
    label: str | None = None
    distinction: str = ""
    own_settings: Mapping[str, Any] = field(default=Arguments(), compare=False)
    beyond_reach: tuple[str, ...] = field(default=(), compare=False)

    def __post_init__(self) -> None:
        keeps_the_best = self.training.keep == "best"
        if keeps_the_best and not self.preparation.validation:
            raise InputError("keep best needs validation trials; set validation above 0.")
        if keeps_the_best and self.finetune.trains_further and not self.finetune.uses_training_subjects:
            raise InputError("fine-tuning on the target alone has no validation trials; keep the last weights.")
        if self.starting.freeze and not self.starting.start:
            raise InputError("freeze keeps the weights of a start; set start, or leave freeze out.")
        if self.starting.freeze and self.stream.updates_weights:
            raise InputError(f"the update rule {self.stream.form} changes frozen layers too; leave one out.")
        if self.mc_dropout == 1:
            raise InputError("one pass of Monte Carlo dropout has no spread; set mc_dropout to 2 or more.")

    # Its parts and their arguments

    @property
    def input(self) -> InputAlignment:
        method = self.alignment.method
        start = self.starting.start
        may_have_learnt = start is not None and (method.is_own or start.has_alignment_target)
        return InputAlignment(method, self.grouping, start if may_have_learnt else None)

    @property
    def parts(self) -> dict[str, Part]:
        """Those that it uses, by the first word of their arguments' paths."""
        parts = {
            "model": self.model,
            "align": self.alignment.method if self.alignment.aligns_input else None,
            **{name: getattr(self.training, name) for name in paths.OF_TRAINING},
            "stream": self.stream if self.alignment.is_adaptive else None,
            "finetune": self.finetune if self.finetune.is_used else None,
        }
        return {name: part for name, part in parts.items() if part is not None}

    @property
    def given_arguments(self) -> dict[str, Any]:
        """By their paths."""
        found: dict[str, Any] = {}
        for first_word, part in self.parts.items():
            found |= {f"{first_word}.{name}": value for name, value in part.arguments.items()}
        return found

    @property
    def settings(self) -> dict[str, Any]:
        """Those that a search can choose, by name."""
        return {name: value for section in SECTIONS for name, value in getattr(self, section).values().items()}

    def takes(self, path: str) -> bool:
        """Whether it has this argument."""
        part, name = paths.part_and_name(path)
        return part in self.parts and self.parts[part].takes(name)

    def _with_argument(self, path: str, value: Any) -> Self:
        first_word, name = paths.part_and_name(path)
        if first_word not in self.parts:
            raise InputError(f"got {path}, and the pipeline {self.name} has no {first_word}; set one, or leave it out.")
        part: Any = self.parts[first_word].with_arguments({name: value})
        if first_word == "align":
            return replace(self, alignment=replace(self.alignment, method=part))
        if first_word in paths.OF_TRAINING:
            return replace(self, training=replace(self.training, **{first_word: part}))
        return replace(self, **{first_word: part})

    def with_values(self, values: Mapping[str, Any]) -> Self:
        """The pipeline under the same name, with these settings and arguments by their paths."""
        sections: dict[str, Any] = {section: getattr(self, section) for section in SECTIONS}
        for name in (path for path in values if not paths.is_argument(path)):
            section = section_of(name)
            sections[section] = replace(sections[section], **{name: values[name]})
        pipeline = replace(self, **sections)
        for path in filter(paths.is_argument, values):
            pipeline = pipeline._with_argument(path, values[path])
        return pipeline

    def candidate(self, point: Mapping[str, Any]) -> Self:
        """The ordinary pipeline at one point of its search. What a job carries by itself stays in the search."""
        if not point:
            return self
        values = {path: value for path, value in point.items() if path not in OF_A_JOB}
        return replace(self.with_values(values), search=self.search.only(OF_A_JOB))

    @property
    def candidates(self) -> list[Self]:
        return list(dict.fromkeys(self.candidate(point) for point in self.search.points))

    # The pipelines that it shares weights with

    @property
    def unnamed(self) -> Self:
        return replace(self, label=None, distinction="")

    @property
    def base(self) -> Self:
        """The plainest pipeline that has the same weights before any fine-tuning."""
        label = f"{self.label} before fine-tuning" if self.label and self.finetune.is_used else self.label
        return replace(
            self,
            alignment=self.alignment.trained,
            stream=UpdateRule(),
            finetune=FineTuning(),
            voters=0,
            mc_dropout=0,
            label=label,
        )

    @property
    def fitted(self) -> Self:
        """The plainest pipeline that has the same weights in the end."""
        alignment = self.alignment.trained
        if self.finetune.is_used and not self.alignment.is_offline and alignment.aligns_input:
            # No reference from later trials may reach the fine-tuning of a causal pipeline.
            alignment = replace(alignment, timing="calibrated")
        return replace(self.base, alignment=alignment, finetune=self.finetune, label=self.label)

    @property
    def searches_by_itself(self) -> bool:
        """Whether its search scores each candidate as it meets a target, which may rank them unlike their bases.

        A search of the learning rate and the weight decay alone judges the training, so all on one base share it.
        """
        meets_its_target = self.alignment != self.alignment.trained or self.finetune.is_used
        return meets_its_target and any(path not in OF_A_JOB for path in self.search.grid)

    @property
    def stages(self) -> list[Self]:
        """The pipelines under whose names its learning curves and choices are listed, in the order of their fitting."""
        if self.voters:
            return []
        if self.searches_by_itself:
            return [self]
        return [self.base, self.fitted] if self.finetune.is_used else [self.base]

    # Its names

    @property
    def variant(self) -> str:
        """What sets it apart from the plain pipeline of its model and alignment. It is empty for that one."""
        words = []
        if self.donors:
            words.append(f"donors-{self.donors}")
        if not self.stream.is_usual:
            words.append(str(self.stream))
        if self.finetune.is_used:
            words.append(str(self.finetune))
        if self.voters:
            words.append(f"best-{self.voters}")
        return "+".join(words)

    @property
    def name(self) -> str:
        return self.label or f"{self.model} {self.alignment} {self.variant}".strip()

    @property
    def columns(self) -> dict[str, str]:
        """What stands for it in a table."""
        variant = "; ".join(filter(None, [self.variant, self.distinction]))
        return {
            "model": str(self.model),
            "alignment": str(self.alignment),
            "variant": variant or "plain",
            "pipeline": self.name,
        }

    # What it sees and needs

    @property
    def uses_labels(self) -> bool:
        """Whether it reads the labels of the target's calibration trials."""
        return self.finetune.is_used or self.voters > 0

    @property
    def calibrates(self) -> bool:
        return self.uses_labels or self.alignment.is_calibrated

    @property
    def access(self) -> list[Access]:
        """What it knows of the target when it predicts."""
        alignment = self.alignment
        found = []
        if alignment.is_offline and not alignment.does_nothing:
            found.append(Access("all", changes_weights=alignment.mcc))
        if alignment.is_calibrated and not self.uses_labels:
            found.append(Access("calibration"))
        if alignment.is_adaptive:
            order = "shuffled" if self.stream.shuffled else "earlier"
            found.append(Access(order, changes_weights=self.stream.updates_weights))
        if self.uses_labels:
            found.append(Access("calibration", labelled=True))
        return found

    @property
    def needs(self) -> dict[str, str]:
        """What it asks of its model: by the name of each of its parts, the ability that this part takes."""
        needs = {}
        for word in self.alignment.inside:
            needs[word] = _ABILITY_INSIDE[word]
        if self.stream.updates_weights:
            needs[self.stream.form] = "gradients"
        if self.finetune.trains_further:
            needs["fine-tuning"] = "gradients"
        if self.finetune.refits:
            needs[self.finetune.form] = "refitting"
        return needs


_ABILITY_INSIDE = {"latent": "norm statistics", "adabn": "norm statistics", "cholesky": "gradients", "mcc": "gradients"}


def with_their_stages(pipelines: Iterable[PipelineSpec]) -> dict[str, PipelineSpec]:
    """By name, these pipelines and their stages."""
    pipelines = list(pipelines)
    found = {one.name: one for pipeline in pipelines for one in (*pipeline.stages, pipeline)}
    return found | {pipeline.name: pipeline for pipeline in pipelines}
