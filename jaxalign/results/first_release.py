"""The records of pipelines for a study folder of the first release, which kept only its settings.

The names are read as that release wrote them, and not by today's parser, so nothing here may follow a later change.
"""

from itertools import product
from typing import Any, NamedTuple

_CLASSICAL_MODELS = ("csp-lda", "tangent-lr")
_NETWORKS = (
    *("eegnet", "shallow", "deep", "inception", "chambon", "simpleconv"),
    *("eegnet-bakas", "inception-bakas", "chambon-bakas", "simpleconv-cross", "simpleconv-finetune"),
)
_REFERENCES = ("euclidean", "riemannian")

_NETWORK_SETTINGS = (
    *("epochs", "patience", "batch_size", "batches", "batch_subjects", "batch_trials", "optimiser", "learning_rate"),
    *("weight_decay", "schedule", "loss", "label_smoothing", "augment", "segments", "mixup", "subject_loss", "keep"),
    *("precision", "dropout", "input_norm", "crop", "validation", "search_rate", "search_decay", "search_folds"),
    "mc_dropout",
)
_FINETUNE_SETTINGS = ("finetune_on", "finetune_batch_size", "finetune_epochs", "finetune_patience")
_STREAM_SETTINGS = ("stream", "stream_capacity", "stream_window", "stream_half_life", "stream_buffer", "stream_warm_up")


class _Alignment(NamedTuple):
    """A value of `align`. Its `words` name the methods, and a reference comes first."""

    words: tuple[str, ...]
    timing: str = "offline"

    @property
    def has_reference(self) -> bool:
        return any(word in _REFERENCES for word in self.words)

    @property
    def name(self) -> str:
        name = "+".join(self.words) or "none"
        if self.timing == "adaptive":
            return "adaptive" if name == "euclidean" else f"{name}+adaptive"
        if self.timing == "calibrated":
            return f"{name}-online"
        return name


class _Pipeline(NamedTuple):
    model: str
    alignment: _Alignment
    donors: str | int
    stream: str = "exact"
    finetune: str = "none"
    voters: int = 0

    @property
    def name(self) -> str:
        variant = []
        if self.donors != "all":
            variant.append(f"donors-{self.donors}")
        if self.stream != "exact":
            variant.append(self.stream)
        if self.finetune != "none":
            variant.append(self.finetune)
        if self.voters:
            variant.append(f"best-{self.voters}")
        return f"{self.model} {self.alignment.name} {'+'.join(variant)}".strip()


def _read_alignment(name: str) -> _Alignment:
    if name == "adaptive":
        return _Alignment(("euclidean",), "adaptive")
    timing = "offline"
    if name.endswith("-online"):
        timing = "calibrated"
    if name.endswith("+adaptive"):
        timing = "adaptive"
    words = name.removesuffix("-online").removesuffix("+adaptive").split("+")
    return _Alignment(tuple(word for word in words if word != "none"), timing)


def _with_its_weights(pipeline: _Pipeline) -> list[_Pipeline]:
    """The pipeline, after those under whose names its learning curves are listed, before and after fine-tuning."""
    alignment = pipeline.alignment
    trained = _Alignment(tuple(word for word in alignment.words if word != "adabn"))
    base = _Pipeline(pipeline.model, trained, pipeline.donors)
    tuned = base._replace(finetune=pipeline.finetune)
    if pipeline.finetune != "none" and alignment.timing != "offline" and alignment.has_reference:
        tuned = tuned._replace(alignment=trained._replace(timing="calibrated"))
    return [base, tuned, pipeline]


def _ignored_settings(pipeline: _Pipeline, drop_spare: bool) -> list[str]:
    alignment = pipeline.alignment
    ignored: list[str] = []
    if pipeline.model in _CLASSICAL_MODELS:
        ignored += _NETWORK_SETTINGS
    if pipeline.finetune == "none":
        ignored += _FINETUNE_SETTINGS
    if alignment.timing != "adaptive":
        ignored += _STREAM_SETTINGS
    ignored.append("baseline_scale" if alignment.has_reference else "shrinkage")
    ignored.append("frequencies")
    if not alignment.has_reference:
        ignored += ["robust"] if drop_spare else ["robust", "align_by"]
    if pipeline.finetune == "none" and not pipeline.voters and alignment.timing != "calibrated":
        ignored.append("calibration")
    return ignored


def _record(pipeline: _Pipeline, drop_spare: bool, code: str) -> dict[str, Any]:
    alignment = pipeline.alignment
    is_built_in = pipeline.model in (*_NETWORKS, *_CLASSICAL_MODELS)
    methods = [pipeline.model] if is_built_in else []
    methods += [word for word in alignment.words if word in _REFERENCES]
    methods += [word for word in (alignment.timing, pipeline.finetune) if word not in ("offline", "none")]
    methods += [word for word in alignment.words if word not in _REFERENCES]
    if pipeline.stream.startswith("ttime"):
        methods.append("ttime")
    if pipeline.voters:
        methods.append("ensemble")
    return {
        "model": pipeline.model,
        "alignment": alignment.words[0] if alignment.has_reference else "none",
        "methods": methods,
        "timing": alignment.timing,
        "aligned": alignment.name != "none",
        "own_model": not is_built_in,
        "own_alignment": False,
        "code": code,
        "ignores": _ignored_settings(pipeline, drop_spare),
    }


def pipeline_records(settings: dict[str, Any], own_networks: dict[str, str]) -> dict[str, dict[str, Any]]:
    """By the name of each pipeline, its record in format 1.

    The description of a user's network stands in for the fingerprint of its code.
    """
    alignments = [_read_alignment(name) for name in settings["align"]]
    votes = [0, *(settings["ensemble"] or ())]
    records = {}
    for model, alignment, donors in product(settings["model"], alignments, settings["donors"]):
        streams = settings["stream"] if alignment.timing == "adaptive" else ["exact"]
        for stream, finetune, voters in product(streams, settings["finetune"], votes):
            for pipeline in _with_its_weights(_Pipeline(model, alignment, donors, stream, finetune, voters)):
                records[pipeline.name] = _record(pipeline, settings["drop_spare"], own_networks.get(model, ""))
    return records
