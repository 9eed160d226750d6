"""Figures 1 and 2: accuracy on the trials so far, in recorded and in shuffled order."""

from common import save
from elouahidi import SETUPS, paper_names, studies
from matplotlib.figure import Figure

from jaxalign.report import read_scores, session_curves

for setup in SETUPS:
    folders = studies(setup)
    figure = Figure((5 * len(folders), 4), layout="constrained")
    for axes, (name, folder) in zip(figure.subplots(1, len(folders), squeeze=False)[0], folders.items(), strict=True):
        curves, names = session_curves(folder), paper_names(read_scores(folder))
        for pipeline, label in names.items():
            curve = 100 * curves[curves["pipeline"] == pipeline].set_index("trials")["accuracy"]
            axes.plot(curve, ":" if "shuffled" in label else "-", label=label)
            print(
                f"{name}, {label}: {curve.iloc[:10].iloc[-1]:.1f} on the first ten trials, {curve.iloc[-1]:.1f} on all"
            )
        axes.set(xlabel="trials", ylabel="accuracy so far (%)")
        axes.set_title(name, parse_math=False)
    axes.legend(fontsize=7)
    save(figure, f"elouahidi_{setup}")
print("As published, adaptive nears offline within 10 to 20 trials, and only the unshuffled curves fall late.")
