"""Figure 3: the grand average at 1-8 Hz of the electrodes near the eyes, for each class of executed movement."""

import numpy as np
from bakas import MOTOR
from common import options, save
from matplotlib.figure import Figure

import jaxalign

data, _, overrides = options()
wanted = {"subjects", "classes", "events", "runs"}
selection = ({} if data else MOTOR) | {"band": "1,8", "window": "0,4"}
selection |= {name: value for name, value in overrides.items() if name in {*wanted, "window"}}
trials = jaxalign.load(data or "PhysionetME", **selection)
names = [name.rstrip(".") for name in trials.ch_names or ()]
frontal = [place for place, name in enumerate(names) if name.lower() in ("f7", "fpz", "f8")] or [0]

figure = Figure((7, 2 * len(trials.classes)), layout="constrained")
for axes, label in zip(figure.subplots(len(trials.classes), sharey=True), trials.classes, strict=True):
    mean = trials.X[trials.y == label].mean(0)[frontal]
    axes.plot(np.arange(mean.shape[1]) / trials.sfreq, mean.T, label=[names[place] for place in frontal])
    axes.set(xlabel="seconds", ylabel="microvolts")
    axes.set_title(str(label), parse_math=False)
    axes.legend()
    first = mean[:, : round(trials.sfreq)].mean(1)
    print(f"{label}, first second:", ", ".join(f"{names[p]} {v:+.1f}" for p, v in zip(frontal, first, strict=True)))
print("In the published figure, F7 and F8 swap their signs between the hands in the first second.")
save(figure, "bakas_figure_3")
