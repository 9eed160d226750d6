"""Maps of the scalp."""

from typing import Any, Unpack

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from jaxalign.data.naming import channel_key
from jaxalign.data.to_mne import standard_montage
from jaxalign.errors import unknown
from jaxalign.report.plots.style import Drawing, Look, name_ticks, takes_look

_COLUMNS = {"patterns": "pattern", "filters": "weight"}
_NAME_BOX = {"facecolor": "white", "alpha": 0.8, "linewidth": 0, "pad": 0.5}  # the strongest places are the darkest
_MOST_DISCS = 16  # between so few sensors, a smooth map would colour places that nothing measured
_MOST_NAMED = 3


def _places() -> dict[str, np.ndarray]:
    """The 10-05 system on a unit sphere, or no place at all without MNE."""
    try:
        places = standard_montage().get_positions()["ch_pos"]
    except ImportError:
        return {}
    return {channel_key(channel): place / np.linalg.norm(place) for channel, place in places.items()}


def _draw_map(axes: Any, values: pd.Series, places: dict[str, np.ndarray], title: str) -> None:
    import mne

    x, y, z = np.array([places[channel_key(channel)] for channel in values.index]).T
    flat = np.stack([x, y], 1) * (np.arccos(z) / (np.pi / 2) / np.maximum(np.hypot(x, y), 1e-9))[:, None]
    # MNE triangulates the sites, which fails if they all lie on one circle, as those of a headband do.
    flat += np.random.default_rng(0).normal(0, 1e-3, flat.shape)
    style = {"cmap": "Oranges", "contours": 0, "vlim": (0, values.max()), "show": False}
    is_dense = len(values) > _MOST_DISCS
    reach = "local" if is_dense else "head"
    image, _ = mne.viz.plot_topomap(values.to_numpy(), flat, axes=axes, sphere=1.0, extrapolate=reach, **style)
    if is_dense:
        axes.scatter(*flat.T, s=2, color="black", linewidths=0, zorder=3)
    else:
        image.set_visible(False)
        axes.scatter(
            *flat.T, s=50, color=image.to_rgba(values.to_numpy()), edgecolors="black", linewidths=0.5, zorder=3
        )
    strongest = np.argsort(-values.to_numpy())[:_MOST_NAMED]
    for row in strongest[values.to_numpy()[strongest] >= values.max() / 2]:
        name = values.index[row].rstrip(".")
        axes.annotate(
            name,
            flat[row],
            (0, 3 if is_dense else 6),
            textcoords="offset points",
            ha="center",
            fontsize=6,
            bbox=_NAME_BOX,
        )
    axes.figure.colorbar(image, ax=axes, label=title, shrink=0.6)


@takes_look
def scalp_maps(filters: pd.DataFrame, kind: str = "patterns", **look: Unpack[Look]) -> Figure:
    """Where on the scalp each pipeline takes its signal from, with a dot for each sensor.

    Channels are placed by their names in the 10-05 system, and the three strongest are named. Up to 16 channels are
    drawn as coloured discs, and more as a smooth map. If under four have a known place, the figure has bars instead.

    Args:
        filters: From `report.read_filters`.
        kind: `"patterns"` shows where the filtered activity lies, and is the one to interpret. `"filters"` shows the
            model's own weights.
        **look: `ax`, `labels`, `order`, `colours` and `width`.

    Returns:
        The Matplotlib figure.

    Raises:
        InputError: For a table of another kind or of several datasets, or for an unknown name.

    Examples:
        >>> import jaxalign
        >>> settings = dict(subjects="1-3", model="csp-lda", analyse="filters", progress=False)
        >>> _ = jaxalign.run_study("simulated", out="with-filters", **settings)
        >>> figure = jaxalign.plot.scalp_maps(jaxalign.report.read_filters("with-filters"), order=["csp-lda none"])
        >>> figure.axes[0].get_title()
        'csp-lda none'
    """
    if kind not in _COLUMNS:
        raise unknown("kind", kind, _COLUMNS)
    column, places = _COLUMNS[kind], _places()
    if column in getattr(filters, "columns", ()):
        filters = filters.dropna(subset=column)
    drawing = Drawing(filters, look, ("channel", column), "read_filters")
    title = f"mean absolute {column}"
    with drawing.on_panels(len(drawing.pipelines), shape=0.85) as (figure, each):
        for axes, name in zip(each, drawing.pipelines, strict=True):
            values = filters[filters["pipeline"] == name].set_index("channel")[column]
            known = values[values.index.map(channel_key).isin(places)]
            if len(known) < 4:
                axes.barh(range(len(values)), values, color=drawing.colour(name))
                name_ticks(axes.yaxis, list(values.index))
                axes.set_xlabel(title)
            else:
                _draw_map(axes, known, places, title)
            axes.set_title(drawing.label(name, 30))
    return figure
