"""The sentences on which trials trained, calibrated and tested."""

from collections.abc import Iterator

from jaxalign.report import method_names
from jaxalign.report.methods.study import DescribedStudy
from jaxalign.report.run import Run
from jaxalign.report.wording import joined

SAYS = ("protocol", "folds", "targets", "training_subjects", "calibration", "calibration_sessions")
_USUAL_FOLDS = 5


def _folds(study: DescribedStudy, protocol: str) -> str:
    return study.either(lambda run: run.settings["protocol"] == protocol and (run.settings["folds"] or _USUAL_FOLDS))


def _class_sizes(run: Run) -> str:
    data = run.config["data"]
    if run.predicts_numbers:
        return f"{sum(data['scored_per_class'])} in all"
    sizes = zip(data["classes"], data["scored_per_class"], strict=True)
    return joined(f"{count} of class {name}" for name, count in sizes)


def _calibration(study: DescribedStudy) -> Iterator[str]:
    def trials(run: Run) -> int:
        return run.config["data"].get("calibration_trials", 0)

    def sessions(run: Run) -> int:
        return run.settings["calibration_sessions"]

    for count, what in ((trials, "trials of each session"), (sessions, "sessions of each subject")):
        if any(map(count, study.runs)):
            first = f"The first {study.either(count)} {what}"
            yield f"{first} were kept for calibration, and were never scored{study.where(count)}."
    if any(run.swept.keys() & {"calibration", "calibration_sessions"} for run in study.runs):
        yield "All pipelines were scored on the trials that followed the largest calibration."


def sentences(study: DescribedStudy) -> Iterator[str]:
    for name in dict.fromkeys(run.settings["protocol"] for run in study.runs):
        yield method_names.described_protocol(name)
    groups = _folds(study, "k-fold")
    if groups:
        yield f"There were {groups} groups of subjects."
    parts = _folds(study, "within-subject")
    if parts:
        yield f"Under within-subject, a subject had at most {parts} parts, whose predictions were pooled."
    targets = study.either(lambda run: joined(run.settings["targets"] or ()))
    if targets:
        where = study.where(lambda run: run.settings["targets"])
        yield f"Testing was limited to {'subjects' if ' and ' in targets else 'subject'} {targets}{where}."
    if any(run.settings["training_subjects"] for run in study.runs):
        counts = study.either(lambda run: run.settings["training_subjects"] or "all")
        yield f"Folds were trained on {counts} of their training subjects, drawn at random as nested subsets."
    yield from _calibration(study)
    sizes = dict.fromkeys(map(_class_sizes, study.runs))
    yield f"The trials for testing were {'; or '.join(sizes)}."
