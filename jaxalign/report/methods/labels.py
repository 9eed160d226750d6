"""The sentences on the labels: classes or numbers, of trials or of people."""

from collections.abc import Iterator

from jaxalign.report.methods.study import DescribedStudy
from jaxalign.report.run import Run
from jaxalign.report.wording import joined

SAYS = ("label", "task", "score_by", "ignore_events")


def _values(run: Run) -> str:
    data = run.config["data"]
    if run.predicts_numbers:
        labels = {name: f"{value:.4g}" for name, value in data["labels"].items()}
        return "a number from {lowest} to {highest} (mean {mean}, standard deviation {deviation})".format(**labels)
    sizes = zip(data["classes"], data["labels"]["counts"], strict=True)
    return joined((f"{name} ({count} subjects)" for name, count in sizes), "or")


def description(study: DescribedStudy) -> Iterator[str]:
    first = study.runs[0]
    if not (first.scores_people or first.predicts_numbers):
        yield f"The classes were {study.either(lambda run: joined(run.config['data']['classes']))}."
        return
    column = study.either(lambda run: run.settings["label"])
    named = f", {column}" if column else ""
    whose = "subject" if first.scores_people else "trial"
    yield f"Each {whose} had one label{named}, which was {study.either(_values)}."


def sentences(study: DescribedStudy) -> Iterator[str]:
    """On how such labels were trained on and tested."""
    first = study.runs[0]
    if first.scores_people:
        if any(run.settings["protocol"] == "k-fold" for run in study.runs):
            yield "The groups were stratified by the subjects' labels."
        output = "predicted number" if first.predicts_numbers else "class probabilities"
        yield (
            "No split divided a subject's trials, for testing, validation or tuning, and a subject's prediction came "
            f"from the mean {output} of those trials."
        )
    if first.predicts_numbers:
        if study.networks:
            yield "Networks learnt the labels as standard scores of each fold's training labels."
        yield "A baseline predicted the mean label of each fold's training set."
