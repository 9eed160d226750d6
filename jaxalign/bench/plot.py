"""Times of the single cases as bars, and the kernels' sweeps against the machine's limits."""

from collections.abc import Sequence
from typing import Any

from matplotlib.figure import Figure

from jaxalign.bench.measure import Row

_COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7")


def _bars(axes: Any, groups: Sequence[Sequence[Row]]) -> None:
    rows = [(row, place, group[0]) for group in groups for place, row in enumerate(group) if row.seconds]
    for line, (row, place, ours) in enumerate(rows):
        spread = [[row.median - min(row.seconds)], [max(row.seconds) - row.median]]
        bar = axes.barh(line, row.median, xerr=spread, color=_COLOURS[place])
        axes.bar_label(bar, [row.contender + f", {row.median / ours.median:.1f}x" * bool(place)], padding=3, size=8)
    axes.set_yticks(range(len(rows)), ["" if place else f"{row.work}, {row.case}" for row, place, _ in rows], size=8)
    axes.set(xscale="log", xlabel="seconds", xmargin=0.4, ylim=(len(rows), -1))


def _sweep(axes: Any, groups: Sequence[Sequence[Row]]) -> None:
    sizes, ours = [group[0].details["size"] for group in groups], [group[0] for group in groups]
    for rows, colour in zip(zip(*groups, strict=True), _COLOURS, strict=False):
        if any(row.seconds for row in rows):
            axes.loglog(sizes, [row.median for row in rows], "o-", color=colour, label=rows[0].contender, markersize=3)
    for name, dashes in (("memory", "--"), ("matmul", ":")):
        limits = [row.details[f"{name}_limit_seconds"] for row in ours]
        axes.loglog(sizes, limits, dashes, color="#666666", label=f"{name} limit")
    axes.set_xticks(sizes, map(str, sizes))
    axes.set_xticks([], minor=True)
    axes.set(title=ours[0].work, xlabel=ours[0].details["sweep"], ylabel="seconds")
    axes.legend(fontsize=7, frameon=False)


def figure(groups: Sequence[Sequence[Row]]) -> Figure:
    sweeps: dict[tuple[str, str], list[Sequence[Row]]] = {}
    for group in groups:
        sweeps.setdefault((group[0].details.get("sweep", ""), group[0].work), []).append(group)
    single = [group for key in list(sweeps) if not key[0] for group in sweeps.pop(key)]
    heights = [1 + 0.22 * sum(bool(row.seconds) for group in single for row in group), 3 * -(-len(sweeps) // 3) + 0.01]
    whole = Figure((11, sum(heights)), layout="constrained")
    grid = whole.add_gridspec(2, 1, height_ratios=heights)
    above, below = whole.add_subfigure(grid[0]), whole.add_subfigure(grid[1])
    _bars(above.add_subplot(), single)
    for number, sweep in enumerate(sweeps.values(), start=1):
        _sweep(below.add_subplot(-(-len(sweeps) // 3), 3, number), sweep)
    return whole
