"""What a pipeline is, before anything is fitted: its parts, its name, and what it may see of the target."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import product
from typing import Any, NamedTuple

from jaxalign.config.catalogue import SHRINKABLE, WHITENINGS
from jaxalign.config.methods import AlignmentSpec, StreamSpec
from jaxalign.config.plugins import Plugin
from jaxalign.config.settings import FINE_TUNINGS, REFITS, Adaptation, Study, Training

NETWORK_SETTINGS = (
    *(name for name in Training.names() if name != "class_weights"),
    *("dropout", "input_norm", "crop", "validation", "search_rate", "search_decay", "search_folds", "mc_dropout"),
)
"""The settings that have no effect on a model that is not a network."""

_FINETUNE_SETTINGS = ("finetune_batch_size", "finetune_epochs", "finetune_patience")


def gives_unit_power(reference: Plugin, study: Study) -> bool:
    """Whether it is a plain whitening, after which the trials need no scale."""
    return reference.built_in in ("euclidean", "riemannian") and not study.shrinkage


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


@dataclass(frozen=True)
class PipelineSpec:
    """One way from training trials to predictions.

    Attributes:
        model: The model.
        alignment: The alignment, and when it sees the target's trials.
        donors: How many of the training subjects it chooses to train on, or `"all"`.
        stream: How it keeps the trials so far, if its alignment is adaptive.
        finetune: How it uses the labels of the calibration trials, or `"none"`.
        voters: How many individual models vote, or 0 for none.
    """

    model: Plugin
    alignment: AlignmentSpec
    donors: str | int = "all"
    stream: StreamSpec = StreamSpec()
    finetune: str = "none"
    voters: int = 0

    @property
    def base(self) -> "PipelineSpec":
        """The plainest pipeline that has the same weights before any fine-tuning."""
        return PipelineSpec(self.model, self.alignment.trained, self.donors)

    @property
    def fitted(self) -> "PipelineSpec":
        """The plainest pipeline that has the same weights in the end."""
        alignment = self.alignment.trained
        if self.finetune != "none" and self.alignment.timing != "offline" and alignment.has_reference:
            # No reference from later trials may reach the fine-tuning of a causal pipeline.
            alignment = replace(alignment, timing="online", label=None)
        return PipelineSpec(self.model, alignment, self.donors, finetune=self.finetune)

    @property
    def variant(self) -> str:
        """What sets it apart from the plain pipeline of its model and alignment. It is empty for that one."""
        parts = {
            f"donors-{self.donors}": self.donors != "all",
            str(self.stream): self.stream != StreamSpec(),
            self.finetune: self.finetune != "none",
            f"best-{self.voters}": self.voters > 0,
        }
        return "+".join(part for part, used in parts.items() if used)

    @property
    def name(self) -> str:
        return f"{self.model} {self.alignment} {self.variant}".strip()

    @property
    def columns(self) -> dict[str, str]:
        """What stands for it in a table."""
        names = {"model": str(self.model), "alignment": str(self.alignment)}
        return names | {"variant": self.variant or "plain", "pipeline": self.name}

    @property
    def uses_labels(self) -> bool:
        """Whether it reads the labels of the target's calibration trials."""
        return self.finetune != "none" or self.voters > 0

    @property
    def access(self) -> list[Access]:
        """What it knows of the target when it predicts."""
        timing, found = self.alignment.timing, []
        if timing == "offline" and self.alignment != AlignmentSpec():
            found.append(Access("all", changes_weights=self.alignment.mcc))
        if timing == "online" and not self.uses_labels:
            found.append(Access("calibration"))
        if timing == "adaptive":
            order = "shuffled" if self.stream.shuffled else "earlier"
            found.append(Access(order, changes_weights=self.stream.form == "ttime"))
        if self.uses_labels:
            found.append(Access("calibration", labelled=True))
        return found

    @property
    def needs(self) -> dict[str, str]:
        """What it asks of its model: by the name of each of its parts, the ability that this part takes."""
        parts = {
            "latent": (self.alignment.latent, "norm statistics"),
            "adabn": (self.alignment.adabn, "norm statistics"),
            "cholesky": (self.alignment.cholesky, "gradients"),
            "mcc": (self.alignment.mcc, "gradients"),
            "ttime": (self.stream.form == "ttime", "gradients"),
            "fine-tuning": (self.finetune in FINE_TUNINGS, "gradients"),
            **{name: (self.finetune == name, "refitting") for name in REFITS},
        }
        return {part: ability for part, (used, ability) in parts.items() if used}

    def obstacle(self, study: Study) -> str | None:
        """Why it makes no sense in this study, whatever its model can do."""
        reference = self.alignment.reference
        if study.protocol.built_in == "within-subject" and (self.uses_labels or self.alignment.timing != "offline"):
            return "within-subject folds train on the target, and so neither calibrate nor adapt trial by trial"
        if self.finetune == "rpa" and not (reference.is_own or reference.built_in in WHITENINGS):
            return f"rpa rotates whitened trials, as the alignments {', '.join(WHITENINGS)} give them"
        return None

    @property
    def methods(self) -> list[str]:
        """The built-in methods in it, by the words of the settings."""
        alignment = self.alignment
        words = [self.model.built_in, alignment.reference.built_in, alignment.timing, self.finetune]
        words += [name for name in ("cholesky", "latent", "adabn", "mcc") if getattr(alignment, name)]
        words += ["ttime" if self.stream.form == "ttime" else None, "ensemble" if self.voters else None]
        return [word for word in words if word not in (None, "none", "offline")]  # type: ignore[misc]

    def record(self, study: Study, ignored_by_model: Iterable[str], code: str) -> dict[str, Any]:
        """What a study folder keeps of it, so that reports need not take its name apart.

        `code` is the fingerprint of the user's own code in it, or empty if it has none.
        """
        ignored = list(ignored_by_model)
        if self.finetune == "none":
            ignored += ["finetune_on"]
        if self.finetune not in FINE_TUNINGS:
            ignored += _FINETUNE_SETTINGS
        if self.alignment.timing != "adaptive":
            ignored += Adaptation.names()
        if gives_unit_power(self.alignment.reference, study):
            ignored += ["baseline_scale"]
        if self.alignment.reference.built_in not in SHRINKABLE:
            ignored += ["shrinkage"]
        if self.model.built_in not in ("fb-riemann", "fbcca"):
            ignored += ["frequencies"]
        if not self.alignment.has_reference:
            ignored += ["robust"] if study.drop_spare else ["robust", "align_by"]
        if not (self.voters or self.donors != "all" or study.search_rate or study.search_decay):
            ignored += ["choose_by"]
        if not self.uses_labels and self.alignment.timing != "online":
            ignored += ["calibration"]
        return {
            "model": str(self.model),
            "alignment": self.alignment.reference.name,
            "methods": self.methods,
            "timing": self.alignment.timing,
            "aligned": self.alignment != AlignmentSpec(),
            "own_model": self.model.is_own,
            "own_alignment": self.alignment.reference.is_own,
            "code": code,
            "ignores": ignored,
        }


def with_their_weights(specs: Iterable[PipelineSpec]) -> list[PipelineSpec]:
    """These pipelines, and those under whose names their learning curves and choices are listed."""
    return list({one.name: one for spec in specs for one in (spec.base, spec.fitted, spec)}.values())


def all_combinations(study: Study) -> Iterator[PipelineSpec]:
    """Every pipeline that the settings name, whether or not its model can do what it needs."""
    for model, alignment, donors in product(study.model, study.align, study.donors):
        streams = study.stream if alignment.timing == "adaptive" else [StreamSpec()]
        for stream, finetune, voters in product(streams, study.finetune, (0, *(study.ensemble or ()))):
            yield PipelineSpec(model, alignment, donors, stream, finetune, voters)
