"""The sentences on the models and alignments, and on what the pipelines saw of the target."""

from collections.abc import Iterator
from typing import Any

from jaxalign.report import method_names
from jaxalign.report.methods import parts
from jaxalign.report.methods.study import Case, DescribedPipeline, DescribedStudy
from jaxalign.report.run import Run
from jaxalign.report.wording import joined, joined_clauses

SAYS = ("pipelines", "model", "align", "align_by", "finetune", "combine", "combine_only", "vote")


def _kinds(record: dict[str, Any]) -> list[str]:
    return [method_names.KINDS[word] for word in record["methods"] if word in method_names.KINDS]


def _one_by_one(study: DescribedStudy) -> Iterator[str]:
    """For pipelines that the user has listed."""
    for pipeline in study.pipelines:
        model = parts.model(pipeline, study.bibliography)
        alignment = parts.alignment(pipeline, study.bibliography)
        aligned = f"and {alignment}" if alignment else "without alignment"
        yield f"The pipeline {pipeline.name} used {model}, {aligned}."
        uses = _kinds(pipeline.record)
        if uses:
            yield f"It was {joined(uses)}."


def _as_a_grid(study: DescribedStudy) -> Iterator[str]:
    models = [parts.model(pipeline, study.bibliography) for pipeline in study.pipelines]
    yield f"As {'models' if len(set(models)) > 1 else 'the model'}, we used {joined_clauses(models)}."
    alignments = [parts.alignment(pipeline, study.bibliography) for pipeline in study.pipelines]
    if any(alignments):
        has_unaligned = any(not pipeline.record["aligned"] for pipeline in study.pipelines)
        yield f"We evaluated {joined_clauses(filter(None, alignments))}{', beside no alignment' * has_unaligned}."


def _group(case: Case) -> str:
    by = case.settings["align_by"]
    if not isinstance(by, int):
        return by
    spare = "were dropped" if case.settings["drop_spare"] else "joined the last group"
    return f"groups of {by} successive trials of a session (those that filled no group {spare})"


def _what_was_aligned(study: DescribedStudy) -> Iterator[str]:
    aligned = [pipeline for pipeline in study.pipelines if pipeline.record["aligned"]]
    any_offline = any(pipeline.record["timing"] == "offline" for pipeline in aligned)
    if any_offline:
        yield "Offline alignment used the target's unlabelled trials, the scored ones among them."
    trials = "the trials" if any_offline else "the training trials"
    by_group = [pipeline for pipeline in aligned if pipeline.uses("align_by")]
    yield from study.tell(by_group, lambda pipeline: f"{trials} were aligned by {pipeline.either(_group)}")
    if any(map(_standardises_features, aligned)):
        yield "In classical models, which have no normalisation layers, the features were standardised instead."


def _standardises_features(pipeline: DescribedPipeline) -> bool:
    return not pipeline.is_network and bool({"latent", "adabn"} & set(pipeline.record["methods"]))


def _uses_of_the_target(study: DescribedStudy) -> Iterator[str]:
    cases = [case for pipeline in study.pipelines for case in pipeline.cases]
    adapting = joined(case.record["model"] for case in cases if case.record.get("adapts_itself"))
    if adapting:
        yield f"By itself, {adapting} adapted to the target's unlabelled trials, the scored ones among them."
    for word in dict.fromkeys(word for case in cases for word in case.record["methods"]):
        if word in method_names.USES_OF_THE_TARGET:
            yield f"{parts.named(word, method_names.USES_OF_THE_TARGET, study.bibliography)}."
    yield from _arguments_of(study, "stream")
    yield from _arguments_of(study, "finetune")


def _arguments_of(study: DescribedStudy, part: str) -> Iterator[str]:
    def clause(pipeline: DescribedPipeline) -> str:
        given = parts.with_arguments(parts.arguments(pipeline, part))
        if part == "stream":
            return given and f"the update rule ran{given}"
        return given and f"{'fine-tuning' if pipeline.is_network else 'refitting'} ran{given}"

    return study.tell([pipeline for pipeline in study.pipelines if part in pipeline.record["arguments"]], clause)


def _voters(run: Run) -> str:
    only = joined(run.settings["combine_only"] or ())
    return f"the models and seeds under {only}" if only else "all the other pipelines and seeds"


def _kinds_of_voters(study: DescribedStudy) -> Iterator[str]:
    """A vote knows whatever a member does of the target, which its name does not show."""
    by_vote: dict[str, dict[str, list[str]]] = {}
    for run in study.runs:
        for vote in run.votes:
            for name in run.voters(vote):
                kinds = _kinds(run.records[name])
                if kinds:
                    by_vote.setdefault(vote, {}).setdefault(joined(kinds), []).append(name)
    for vote, by_kind in by_vote.items():
        clauses = [
            f"{joined(names)} {'were' if len(set(names)) > 1 else 'was'} {kind}" for kind, names in by_kind.items()
        ]
        yield f"Among the members of the pipeline {vote}, {joined_clauses(clauses)}."


def _votes(study: DescribedStudy) -> Iterator[str]:
    def of_all(run: Run) -> bool:
        return run.settings["combine"] is True

    def by_alignment(run: Run) -> bool:
        return run.settings["combine"] == "alignment"

    def counts_pipelines(run: Run) -> bool:
        return bool(run.settings["combine"]) and run.settings["vote"] == "pipelines"

    voters = study.either(lambda run: of_all(run) and _voters(run))
    if voters:
        yield f"The combined pipeline averaged the probabilities of {voters}{study.where(of_all)}."
    if any(map(by_alignment, study.runs)):
        only = study.either(lambda run: joined(run.settings["combine_only"] or ()))
        yield (
            f"For each {f'of the alignments {only}' if only else 'alignment'}, a combined pipeline averaged the "
            f"probabilities of its models and seeds{study.where(by_alignment)}."
        )
    if any(map(counts_pipelines, study.runs)):
        yield f"In that average, each pipeline counted alike, whatever its seeds{study.where(counts_pipelines)}."


def _described_once(study: DescribedStudy, text: str) -> str:
    """Several pipelines may share a method that the user has described. Under another name, it is described again."""
    for record in (pipeline.record for pipeline in study.pipelines):
        for part, noun in (("model", "model"), ("align", "alignment")):
            name = f"{noun} {parts.without_arguments(record[noun])}"
            described = name + parts.description(record["described"].get(part, {}))
            before, found, after = text.partition(described)
            text = before + found + after.replace(described, name)
    return text


def sentences(study: DescribedStudy) -> Iterator[str]:
    methods = _one_by_one(study) if study.is_listed else _as_a_grid(study)
    yield _described_once(study, " ".join(methods))
    yield from _what_was_aligned(study)
    yield from _uses_of_the_target(study)
    yield from _votes(study)
    yield from _kinds_of_voters(study)
