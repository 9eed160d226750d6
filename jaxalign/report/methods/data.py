"""The sentences on the data."""

from collections.abc import Callable, Iterator
from typing import Any

from jaxalign.report.methods import labels, steps
from jaxalign.report.methods.study import DescribedStudy

SAYS = (
    *("subjects", "events", "classes", "channels", "paradigm", "prepared", "band", "filter_order", "notch", "causal"),
    *("average_reference", "window", "window_step", "rate", "baseline", "reject", "cap", "flat_channels"),
)
_MOST_CHANNELS_NAMED = 8


def _source(study: DescribedStudy) -> str:
    """Empty for trials that the user gave no name."""
    data = study.runs[0].config["data"]
    if data["name"] in ("trials", "epochs"):
        return ""
    public = data.get("public", [])
    source = " from simulated EEG" if data["name"] == "simulated" else f" from the dataset {data['name']}"
    source += "".join(map(study.bibliography.cite_dataset, public))
    if set(public) - {"SleepEDF"}:
        source += f", loaded through MOABB{study.bibliography.cite('jayaram2018')}"
    return source


def _channels(data: dict[str, Any]) -> str:
    names = [name.rstrip(".") for name in data.get("ch_names") or ()]
    if 0 < len(names) <= _MOST_CHANNELS_NAMED:
        return f"{len(names)} channels ({', '.join(names)})"
    return f"{data['shape'][1]} channels"


def sentences(study: DescribedStudy) -> Iterator[str]:
    def fact(phrase: Callable[[dict[str, Any]], object]) -> str:
        return study.either(lambda run: phrase(run.config["data"]))

    trials = fact(lambda data: data["shape"][0])
    subjects = fact(lambda data: len(data["subjects"]))
    rate = fact(lambda data: data.get("sfreq") and f"{data['sfreq']:g} Hz")
    signals = f"{fact(_channels)} at {rate}" if rate else fact(_channels)
    yield f"We analysed {trials} trials of {subjects} subjects{_source(study)}, with {signals}."
    yield from labels.description(study)
    yield from steps.sentences(study)
    yield f"Each trial had {fact(lambda data: data['shape'][2])} samples."
    blocks = fact(lambda data: data.get("blocks"))
    if blocks:
        yield f"These trials were windows of {blocks} longer blocks, and no split divided a block."
    if any(run.config["data"].get("in_a_file") for run in study.runs):
        yield "The trials were read from a memory-mapped file during training, which changes no result."
