"""A study as a value: its trials, its protocol and its pipelines."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

from jaxalign.config.method import COMBINED, Method
from jaxalign.config.metrics import TRAINING_MEAN
from jaxalign.config.pipeline import PipelineSpec
from jaxalign.config.protocol import Protocol
from jaxalign.config.selection import Selection
from jaxalign.errors import InputError

BY_ALIGNMENT = "alignment"


class Combination(NamedTuple):
    """Which pipelines vote together.

    Attributes:
        by_alignment: There is a vote for each alignment, rather than one of all.
        only: The alignments that take part, or None for all.
    """

    by_alignment: bool = False
    only: tuple[str, ...] | None = None

    def columns_for(self, alignment: str) -> dict[str, str] | None:
        """What stands in a table for the vote that a pipeline with this alignment joins, if it joins one."""
        if self.only is not None and alignment not in self.only:
            return None
        return {
            "model": COMBINED,
            "alignment": alignment if self.by_alignment else "all",
            "variant": "plain",
            "pipeline": f"{COMBINED} {alignment}" if self.by_alignment else COMBINED,
        }

    def names(self, pipelines: Iterable[PipelineSpec]) -> list[str]:
        votes = [self.columns_for(str(pipeline.alignment)) for pipeline in pipelines]
        return list(dict.fromkeys(vote["pipeline"] for vote in votes if vote is not None))


@dataclass(frozen=True, kw_only=True, eq=False)
class Study:
    """All that decides the results of a study, or of a decoder.

    Attributes:
        defaults: By path, the settings and arguments that the folder fixes. A job's name holds all that differ.
        combination: The votes that join the pipelines, if any.
        pipelines_count_alike: In a vote, a pipeline's seeds share one voice.
        primary: The comparisons that were planned.
        analyses: Those that the report is to have.
        context: The trials that are aligned together in the analysis of imbalance.
    """

    selection: Selection
    protocol: Protocol
    pipelines: tuple[PipelineSpec, ...]
    defaults: Mapping[str, Any]
    combination: Combination | None = None
    pipelines_count_alike: bool = False
    primary: tuple[str, ...] = ()
    analyses: tuple[str, ...] = ()
    context: int = 0

    def __post_init__(self) -> None:
        for pipeline in self.pipelines:
            self._check_against_protocol(pipeline)
        self._check_names()
        if self.combination is not None:
            self._check_combination(self.combination)

    def _check_against_protocol(self, pipeline: PipelineSpec) -> None:
        protocol = self.protocol
        traits = protocol.traits
        if pipeline.voters and not traits.has_individual_models:
            raise InputError("an ensemble votes over individual models; choose the protocol individual.")
        if pipeline.finetune.is_used and traits.has_individual_models:
            raise InputError("individual models are not fine-tuned; choose another protocol, or leave finetune out.")
        if pipeline.donors:
            protocol.require_several_training_subjects()
        groups = pipeline.search.grid.get("align_by", [pipeline.grouping.align_by])
        if traits.holds_out_sessions and "subject" in groups:
            raise InputError(
                "aligning by subject would let the test session shape the training trials; align by session."
            )
        if pipeline.calibrates and protocol.calibration_trials < 2 and not protocol.calibration_sessions:
            raise InputError(
                "calibrated alignment, fine-tuning and ensembles need calibration trials; set calibration to 2 or more."
            )

    def _check_names(self) -> None:
        """A stage may bear the name of a pipeline only if it is that pipeline's stage too."""
        names = [pipeline.name for pipeline in self.pipelines]
        stages: dict[str, PipelineSpec] = {}
        for pipeline in self.pipelines:
            for stage in pipeline.stages:
                if stages.setdefault(stage.name, stage) != stage:
                    names += [stage.name, stage.name]
        seen = set(self.combination.names(self.pipelines)) if self.combination else set()
        for name in names:
            if name in seen or name in (COMBINED, TRAINING_MEAN):
                raise InputError(f"two pipelines would be named {name!r}; give one of them another label.")
            seen.add(name)

    def _check_combination(self, combination: Combination) -> None:
        if any(pipeline.voters for pipeline in self.pipelines):
            raise InputError("combine and ensemble are two kinds of vote; leave one out.")
        alignments = dict.fromkeys(str(pipeline.alignment) for pipeline in self.pipelines)
        for name in combination.only or ():
            if name not in alignments:
                raise InputError(
                    f"combine_only names {name!r}, which align lacks; choose from {', '.join(alignments)}."
                )

    @cached_property
    def candidates(self) -> list[PipelineSpec]:
        """Every ordinary pipeline that a fold may come to use."""
        return [candidate for pipeline in self.pipelines for candidate in pipeline.candidates]

    @property
    def methods(self) -> list[Method]:
        """Those that its pipelines name, and those that a search chooses among. It needs none of their code."""
        parts = [part for pipeline in self.pipelines for part in pipeline.parts.values()]
        searched = [one for pipeline in self.pipelines for values in pipeline.search.grid.values() for one in values]
        return list(dict.fromkeys(one for one in (*parts, *searched, self.protocol.method) if isinstance(one, Method)))
