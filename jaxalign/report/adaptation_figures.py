"""Figures of accuracy over a session and against imbalance, of spatial filters, and of latent distributions."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.patches import Ellipse

from jaxalign.data.naming import channel_key
from jaxalign.report.adaptation import counts_of
from jaxalign.report.figures import DASHES, PALETTE, panels, wrapped

_MOST_PANELS = 12
_RADIUS_95 = 5.991**0.5  # of a Gaussian in the plane, in standard deviations


def _lines(axes: Any, lines: dict[str, pd.Series]) -> None:
    drawn = [
        axes.plot(
            100 * line, color=PALETTE[number % len(PALETTE)], linestyle=DASHES[number // len(PALETTE) % len(DASHES)]
        )[0]
        for number, line in enumerate(lines.values())
    ]
    axes.legend(drawn, [wrapped(name, 48, 1) for name in lines], loc="center left", bbox_to_anchor=(1, 0.5), fontsize=8)
    axes.locator_params("x", integer=True)


def _by_model(table: pd.DataFrame, x: str, xlabel: str, ylabel: str) -> Figure:
    models = table.groupby("model", sort=False)
    heights = [max(2.8, 0.19 * rows["pipeline"].nunique() + 0.6) for _, rows in models]
    figure = Figure((9, sum(heights)), layout="constrained")
    for axes, (_, rows) in zip(
        figure.subplots(len(models), squeeze=False, height_ratios=heights)[:, 0], models, strict=True
    ):
        _lines(axes, {name: one.groupby(x)["accuracy"].mean() for name, one in rows.groupby("pipeline", sort=False)})
        axes.set(xlabel=xlabel, ylabel=ylabel)
    return figure


def over_the_session(curves: pd.DataFrame) -> Figure:
    return _by_model(curves, "trials", "scored trials of the session", "accuracy so far (%)")


def against_imbalance(contexts: pd.DataFrame) -> Figure:
    table = contexts.assign(largest=contexts[counts_of(contexts)].max(axis=1))
    return _by_model(table, "largest", "trials of the commonest class in the context", "accuracy (%)")


def three_classes(contexts: pd.DataFrame) -> Figure:
    first, second, _ = counts_of(contexts)
    maps = {
        name: 100 * rows.pivot_table("accuracy", second, first)
        for name, rows in list(contexts.groupby("pipeline", sort=False))[:_MOST_PANELS]
    }
    every = pd.concat(maps.values())
    figure, each = panels(len(maps))
    for axes, (name, values) in zip(each, maps.items(), strict=True):
        image = axes.imshow(
            values, origin="lower", cmap="cividis", vmin=every.min(axis=None), vmax=every.max(axis=None)
        )
        axes.set(title=wrapped(name, 36), xlabel=wrapped(first[2:]), ylabel=wrapped(second[2:]))
    figure.colorbar(image, ax=each, label="accuracy (%)", shrink=0.6)
    return figure


def _places() -> dict[str, np.ndarray]:
    """The 10-05 system on a unit sphere, or no place at all without MNE. It is renaming its montages."""
    try:
        import mne
    except ImportError:
        return {}
    name = next(one for one in ("spherical_1005", "standard_1005") if one in mne.channels.get_builtin_montages())
    places = mne.channels.make_standard_montage(name).get_positions()["ch_pos"]
    return {channel_key(channel): place / np.linalg.norm(place) for channel, place in places.items()}


def scalp_maps(filters: pd.DataFrame) -> Figure:
    """Bars, where fewer than four channels have a known place."""
    pipelines, places = list(filters.groupby("pipeline", sort=False))[:_MOST_PANELS], _places()
    figure, each = panels(len(pipelines))
    for axes, (name, rows) in zip(each, pipelines, strict=True):
        known = rows[rows["channel"].map(channel_key).isin(places)]
        if len(known) < 4:
            axes.barh([wrapped(channel, 14, 1) for channel in rows["channel"]], rows["weight"], color=PALETTE[1])
        else:
            import mne

            x, y, z = np.array([places[channel_key(channel)] for channel in known["channel"]]).T
            flat = np.stack([x, y], 1) * (np.arccos(z) / (np.pi / 2) / np.maximum(np.hypot(x, y), 1e-9))[:, None]
            # MNE triangulates the sites, which fails if they all lie on one circle, as those of a headband do.
            flat += np.random.default_rng(0).normal(0, 1e-3, flat.shape)
            strongest = set(known.nlargest(5, "weight")["channel"])
            names = [channel.rstrip(".") if channel in strongest else "" for channel in known["channel"]]
            limits = known["weight"].min(), known["weight"].max()
            style = {"cmap": "Oranges", "contours": 0, "vlim": limits, "show": False}
            style["extrapolate"] = "local" if len(known) > 16 else "head"
            mne.viz.plot_topomap(
                known["weight"].to_numpy(), flat, axes=axes, sphere=1.0, sensors=False, names=names, **style
            )
        axes.set_title(wrapped(name, 36))
    return figure


def latent_ellipses(latent: pd.DataFrame) -> Figure:
    pipelines, depth = list(latent.groupby("pipeline", sort=False))[:_MOST_PANELS], min(latent["depth"].max() + 1, 6)
    figure = Figure((max(1.8 * depth + 0.6, 4), 1.9 * len(pipelines) + 0.2), layout="constrained")
    for row, (name, table) in zip(figure.subplots(len(pipelines), depth, squeeze=False), pipelines, strict=True):
        layers = [layer for _, layer in table.groupby("depth")]
        chosen = [layers[place] for place in np.unique(np.linspace(0, len(layers) - 1, depth).round().astype(int))]
        for axes, layer in zip(row, chosen, strict=False):
            for number, one in enumerate(layer.itertuples()):
                values, vectors = np.linalg.eigh([[one.xx, one.xy], [one.xy, one.yy]])
                width, height = 2 * _RADIUS_95 * np.sqrt(np.maximum(values, 0))
                angle, colour = np.degrees(np.arctan2(*vectors[::-1, 0])), PALETTE[number % len(PALETTE)]
                style: dict[str, Any] = {"fill": False, "color": colour, "linestyle": "-" if one.held else ":"}
                axes.add_patch(Ellipse((one.x, one.y), width, height, angle=angle, **style))
            axes.autoscale_view()
            axes.set(title=wrapped(layer["layer"].iloc[0], 22, 1), xticks=[], yticks=[])
        for axes in row[len(chosen) :]:
            axes.set_axis_off()
        row[0].set_ylabel(wrapped(name, 22))
    return figure
