"""The pipelines that a study's settings stand for."""

import itertools
from dataclasses import dataclass

from jaxalign.errors import InputError
from jaxalign.settings import CLASSICAL, Study


@dataclass(frozen=True)
class Pipeline:
    """One way from training trials to predictions. Those with the same model, method and donors share a network."""

    model: str
    alignment: str
    donors: str | int = "all"
    finetune: str = "none"
    voters: int = 0

    @property
    def method(self) -> str:
        return self.alignment.removesuffix("-online")

    @property
    def online(self) -> bool:
        return self.alignment.endswith("-online")

    @property
    def variant(self) -> str:
        parts = {
            f"donors-{self.donors}": self.donors != "all",
            self.finetune: self.finetune != "none",
            f"best-{self.voters}": self.voters > 0,
        }
        return "+".join(part for part, used in parts.items() if used) or "plain"

    @property
    def saw(self) -> str:
        """What it knows of the target when it predicts."""
        seen = {
            "all unlabelled trials": self.method != "none" and not self.online,
            "unlabelled calibration trials": self.online and self.finetune == "none" and not self.voters,
            "labelled calibration trials": self.finetune != "none" or self.voters > 0,
        }
        return " and ".join(what for what, used in seen.items() if used) or "nothing"

    @property
    def columns(self) -> dict[str, str]:
        """What stands for it in a table."""
        return {"model": self.model, "alignment": self.alignment, "variant": self.variant, "pipeline": self.name}

    @property
    def name(self) -> str:
        return f"{self.model} {self.alignment} {self.variant}".removesuffix(" plain")


def pipelines_of(study: Study) -> list[Pipeline]:
    """Every combination of the settings, except fine-tuning of classical models."""
    combinations = itertools.product(
        study.model, study.align, study.donors, study.finetune, (0, *(study.ensemble or ()))
    )
    found = [Pipeline(*values) for values in combinations]
    found = [pipeline for pipeline in found if pipeline.finetune == "none" or pipeline.model not in CLASSICAL]
    if missing := [model for model in study.model if model not in {pipeline.model for pipeline in found}]:
        raise InputError(f"{missing[0]} cannot be fine-tuned; add none to finetune, or leave that model out.")
    return found
