"""The benchmark's rows as text, Markdown, JSON and a plot."""

import dataclasses
import io
import json
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from jaxalign.bench.measure import Row, lacking
from jaxalign.results.output import Output, finished_at

HEADER = ("work", "contender", "ms", "range", "times ours", "warm-up s", "peak MB", "error", "note")
_PLOTTING_SECONDS = 30


def _number(value: float | None, form: str) -> str:
    return "" if value is None or not math.isfinite(value) else format(value, form)


def _milliseconds(seconds: float) -> str:
    return _number(1e3 * seconds, ",.0f" if seconds > 0.1 else ".3g")


def lines(group: Sequence[Row]) -> list[list[str]]:
    """Contenders on one case, ours first."""
    table: list[list[str]] = []
    for row in group:
        limits = [
            f"{row.details[key] / row.median:.0%} of the {name} limit"
            for name in ("memory", "matmul")
            if (key := f"{name}_limit_seconds") in row.details and row.seconds
        ]
        table.append(
            [
                (row.work, row.case, "")[min(len(table), 2)] if len(group) > 1 else f"{row.work}, {row.case}",
                row.contender,
                _milliseconds(row.median),
                "-".join(map(_milliseconds, (min(row.seconds), max(row.seconds)))) if len(row.seconds) > 1 else "",
                _number(row.median / group[0].median, ".2f") if table else "",
                _number(row.warm_up_seconds, ".1f"),
                _number(row.peak_megabytes, ".0f"),
                _number(row.error, ".0e"),
                ", ".join(filter(None, [row.note, *limits])),
            ]
        )
    return table


def machine_line(machine: dict[str, Any]) -> str:
    return (
        f"{machine['processor']}, {machine['cores']} cores, {machine['memory_gigabytes']} GB; JAX on "
        f"{len(machine['devices'])} x {machine['devices'][0]}. Measured limits: "
        f"{machine['copy_bytes_a_second'] / 1e9:.0f} GB/s, {machine['matmul_flops'] / 1e9:.0f} GFLOP/s in float32."
    )


def output_in(folder: Path) -> Output:
    """An earlier release wrote its other files just after `bench.json`."""
    written = (
        None if Output(folder).has_written("bench.json") else finished_at(folder / "bench.json", b'"matmul_flops"')
    )
    return Output(folder, None if written is None else written + _PLOTTING_SECONDS)


def write_json(output: Output, machine: dict[str, Any], groups: Sequence[Sequence[Row]]) -> None:
    rows = [
        dataclasses.asdict(row) | {"median_seconds": row.median, "over_ours": row.median / group[0].median}
        for group in groups
        for row in group
    ]
    strict = json.loads(json.dumps(rows), parse_constant=lambda _: None)  # JSON has no NaN
    output.write("bench.json", json.dumps({"format": 1, "machine": machine, "rows": strict}, indent=1) + "\n")


def write_markdown(output: Output, machine: dict[str, Any], groups: Sequence[Sequence[Row]]) -> None:
    """The machine, and one table whose every line names its work and its case. Empty columns are left out."""
    table = [["work", "case", *HEADER[1:]]]
    table += [
        [row.work, row.case, *line[1:]] for group in groups for row, line in zip(group, lines(group), strict=True)
    ]
    columns = [column for column in zip(*table, strict=True) if any(column[1:])]
    text = ["| " + " | ".join(cell.replace("|", "\\|") for cell in line) + " |" for line in zip(*columns, strict=True)]
    text.insert(1, "|---" * len(columns) + "|")
    libraries = ", ".join(f"{name} {version}" for name, version in machine["versions"].items())
    output.write("bench.md", "\n".join([machine_line(machine), f"Versions: {libraries}.", "", *text, ""]))


def write_plot(output: Output, groups: Sequence[Sequence[Row]]) -> str:
    """Returns why there is no plot, or nothing."""
    if reason := lacking("matplotlib"):
        return reason
    from jaxalign.bench.plot import figure

    picture = io.BytesIO()
    figure(groups).savefig(picture, format="png", dpi=110)
    output.write("bench.png", picture.getvalue())
    return ""
