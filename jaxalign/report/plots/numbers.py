"""The figure of a regression: what was predicted, against the true labels."""

from typing import Unpack

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from jaxalign.errors import InputError
from jaxalign.report.plots.style import GUIDE, Drawing, Look, takes_look

_MANY_POINTS = 500


@takes_look
def predicted(predictions: pd.DataFrame, **look: Unpack[Look]) -> Figure:
    """A panel for each pipeline, with a point for each trial or person. Seeds are averaged.

    Args:
        predictions: From `report.read_predictions`, for trials. For people, the scores of their study.
        **look: `ax`, `labels`, `order`, `colours` and `width`.

    Returns:
        The Matplotlib figure.

    Raises:
        InputError: For a table of another kind or of several datasets, or for an unknown name.

    Examples:
        >>> import jaxalign
        >>> settings = dict(subjects="1-6", channels="P1,Pz,P2,POz", model="spoc", progress=False)
        >>> scores = jaxalign.run_study("simulated", label="age", **settings)
        >>> len(jaxalign.plot.predicted(scores, order=["spoc none"]).axes[0].collections[0].get_offsets())
        6
    """
    drawing = Drawing(predictions, look, ("subject", "label", "predicted"), "read_predictions")
    if not pd.api.types.is_float_dtype(predictions["predicted"]):
        raise InputError("these predictions are classes, and not numbers; draw them with confusion.")
    point = "trial" if "trial" in predictions else "subject"
    points = drawing.table.groupby(["pipeline", point])[["label", "predicted"]].mean().dropna()
    values = points.to_numpy()
    margin = 0.05 * np.ptp(values)
    limits = values.min() - margin, values.max() + margin
    with drawing.on_panels(len(drawing.pipelines)) as (figure, each):
        for axes, name in zip(each, drawing.pipelines, strict=True):
            own = points[points.index.get_level_values("pipeline") == name]
            style = {"s": 3, "alpha": 0.3, "rasterized": True} if len(own) > _MANY_POINTS else {"s": 14, "alpha": 0.75}
            axes.plot(limits, limits, **GUIDE)
            axes.scatter(own["label"], own["predicted"], color=drawing.colour(name), linewidths=0, **style)
            axes.set(xlim=limits, ylim=limits, aspect="equal", xlabel="true", ylabel="predicted")
            axes.set_title(drawing.label(name, 26, lines=5))
    return figure
