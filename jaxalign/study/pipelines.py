"""The pipelines that a study's settings stand for."""

import itertools
from dataclasses import dataclass, replace

from jaxalign.config.methods import Alignment, Streaming
from jaxalign.config.settings import CLASSICAL, Study
from jaxalign.errors import InputError


@dataclass(frozen=True)
class Pipeline:
    """One way from training trials to predictions. Those with the same model, method and donors share a network."""

    model: str
    how: Alignment
    donors: str | int = "all"
    stream: Streaming = Streaming()  # noqa: RUF009
    finetune: str = "none"
    voters: int = 0

    @property
    def fitted(self) -> "Pipeline":
        """The plainest pipeline with the same weights. No reference from later trials reaches causal fine-tuning."""
        causal = self.finetune != "none" and self.how.timing != "offline" and self.how.reference != "none"
        how = replace(self.how.trained, timing="online" if causal else "offline")
        return Pipeline(self.model, how, self.donors, finetune=self.finetune)

    @property
    def variant(self) -> str:
        parts = {
            f"donors-{self.donors}": self.donors != "all",
            str(self.stream): self.stream != Streaming(),
            self.finetune: self.finetune != "none",
            f"best-{self.voters}": self.voters > 0,
        }
        return "+".join(part for part, used in parts.items() if used) or "plain"

    @property
    def saw(self) -> str:
        """What it knows of the target when it predicts."""
        how, labelled = self.how, self.finetune != "none" or self.voters > 0
        learning = ", which change weights" * (how.mcc or self.stream.form == "ttime")
        seen = {
            f"all unlabelled trials{learning}": how.timing == "offline" and how != Alignment(),
            "unlabelled calibration trials": how.timing == "online" and not labelled,
            f"unlabelled trials {'in random order' if self.stream.shuffled else 'so far'}{learning}": (
                how.timing == "adaptive"
            ),
            "labelled calibration trials": labelled,
        }
        return " and ".join(what for what, used in seen.items() if used) or "nothing"

    @property
    def columns(self) -> dict[str, str]:
        """What stands for it in a table."""
        return {"model": self.model, "alignment": str(self.how), "variant": self.variant, "pipeline": self.name}

    @property
    def name(self) -> str:
        return f"{self.model} {self.how} {self.variant}".removesuffix(" plain")


def pipelines_of(study: Study) -> list[Pipeline]:
    """Every combination of the settings, except those that would change a classical model's layers or weights."""
    found = []
    for model, how, donors in itertools.product(study.model, study.alignments, study.donors):
        streams = [Streaming.parse(name) for name in study.stream] if how.timing == "adaptive" else [Streaming()]
        for stream, finetune, voters in itertools.product(streams, study.finetune, (0, *(study.ensemble or ()))):
            if model not in CLASSICAL or not (how.needs_network or stream.form == "ttime" or finetune != "none"):
                found.append(Pipeline(model, how, donors, stream, finetune, voters))
    if missing := [model for model in study.model if model not in {pipeline.model for pipeline in found}]:
        raise InputError(
            f"{missing[0]} cannot be fine-tuned, and takes none of cholesky, mcc and ttime; add a pipeline "
            "without those, or leave that model out."
        )
    return found


def left_out(study: Study) -> list[str]:
    """A note of what the classical models sit out."""
    asked = {str(how): how.needs_network for how in study.alignments}
    asked |= {"ttime": any("ttime" in name for name in study.stream), "fine-tuning": study.finetune != ("none",)}
    asked |= {"the analysis of latent distributions": "latent" in (study.analyse or ())}
    models, skipped = [name for name in study.model if name in CLASSICAL], [name for name in asked if asked[name]]
    return [f"Left out for {' and '.join(models)}, since it needs a network: {', '.join(skipped)}."] * bool(
        models and skipped
    )
