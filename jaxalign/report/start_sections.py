"""The report's section on the decoders that pipelines started from."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from jaxalign.report.run import Run
from jaxalign.report.sheets import PIPELINE, Columns, Section, Sheet

_COLUMNS: Columns = {
    **PIPELINE,
    "start": ("start", str),
    "people": ("people it had seen", str),
    "members": ("its model, by seed", str),
    "kept": ("layers trained on", str),
    "frozen": ("frozen", str),
    "new": ("new", str),
}


def people_seen(start: dict[str, Any]) -> str:
    if start["knows_its_people"]:
        return str(start["people"])
    return f"{start['people']} and others" if start["people"] else "unknown"


def _row(run: Run, name: str) -> dict[str, str]:
    record = run.records[name]
    start = record["start"]
    weights = start["weights"] or {"members": [], "kept": [], "frozen": [], "new": []}
    layers = {
        "members": map(str, weights["members"]),
        "kept": [layer for layer in weights["kept"] if layer not in weights["frozen"]],
        "frozen": weights["frozen"],
        "new": weights["new"],
    }
    row = {"pipeline": run.joined_name(name), "start": f"{start['file']} ({start['name']})"}
    row |= {"people": people_seen(start)} | {column: ", ".join(items) or "none" for column, items in layers.items()}
    if "freeze" in record["search"]:
        row |= {"kept": "as the search chose", "frozen": "as the search chose"}
    return row


def sections(runs: list[Run]) -> Iterator[Section]:
    started = [(run, name) for run in runs for name in run.scored if run.records[name].get("start")]
    if not started:
        return
    starts = [run.records[name]["start"] for run, name in started]
    caption = "Each fold trained on from these decoders. The name in brackets begins the SHA-256 digest of the file. "
    if all(start["knows_its_people"] for start in starts):
        caption += "No scored subject was recognised among the people whom they had learnt from."
    else:
        caption += "Not all of them record whom they learnt from, so a scored subject may be among those people."
    if any(start["alignment_kept"] for start in starts):
        caption += " An alignment that learns from training subjects kept what it had learnt in the start."
    table = pd.DataFrame([_row(run, name) for run, name in started]).drop_duplicates()
    yield Section("Starting from a decoder", caption, Sheet("starts", table, _COLUMNS))
