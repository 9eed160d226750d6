"""The sentences on the decoders that pipelines started from."""

from collections.abc import Callable, Iterator
from typing import Any

from jaxalign.report.methods.study import Case, DescribedPipeline, DescribedStudy
from jaxalign.report.wording import counted, joined

SAYS = ("start", "freeze")


def _start(case: Case) -> dict[str, Any]:
    return case.record.get("start") or {}


def _layers(case: Case, kind: str) -> list[str]:
    return (_start(case).get("weights") or {}).get(kind, [])


def _decoder(case: Case) -> str:
    start = _start(case)
    if not start:
        return ""
    people = counted(start["people"], "subject")
    if not start["knows_its_people"]:
        people = "an unrecorded set of subjects"
    return f"a decoder that had been trained on {people} (SHA-256 {start['sha256'][:12]})"


def _clause(phrase: Callable[[Case], object], frame: str) -> Callable[[DescribedPipeline], str]:
    """The frame around the phrase, for the pipelines that have one."""

    def clause(pipeline: DescribedPipeline) -> str:
        text = pipeline.either(phrase)
        return text and frame.format(text) + pipeline.where(phrase)

    return clause


def _frozen(case: Case) -> str:
    """A record has the layers of a search's first candidate alone."""
    return joined((case.settings["freeze"] or ()) if "freeze" in case.record["search"] else _layers(case, "frozen"))


def sentences(study: DescribedStudy) -> Iterator[str]:
    starts = [_start(case) for pipeline in study.pipelines for case in pipeline.cases if _start(case)]
    if not starts:
        return
    yield from study.tell(
        study.pipelines,
        _clause(lambda case: _layers(case, "kept") and _decoder(case), "training began with the weights of {}"),
        _clause(lambda case: _layers(case, "new") and "last layer", "the {} was drawn anew"),
        _clause(_frozen, "the weights of {} were frozen, while any batch statistics followed the training trials"),
        _clause(
            lambda case: _start(case).get("alignment_kept") and _decoder(case),
            "the alignment learnt nothing from the folds, and kept what it had learnt in {}",
        ),
    )
    if all(start["knows_its_people"] for start in starts):
        yield "By digests of its training recordings, no such decoder was found to have seen a scored subject."
    else:
        yield "Whether such a decoder had seen a scored subject could not be checked in full."
