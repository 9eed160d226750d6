"""Figure 4: validation accuracy over the first 100 epochs."""

from common import save
from junqueira import SHARED, panels, study

from jaxalign.report import convergence, read_curves

curves = read_curves(study("shared", SHARED)).query("epoch <= 100 and variant == 'plain'")
print(convergence(curves).to_string(index=False, na_rep="never"))
print("published: EEGNet on BNCI2014_001 saved 0.70 of the epochs with Euclidean alignment")
figure, found = panels(curves)
for axes, rows in found:
    for alignment, one in rows.groupby("alignment", sort=False):
        epochs = one.groupby("epoch")["validation_accuracy"].agg(["mean", "std"])
        axes.plot(epochs["mean"], label=alignment)
        axes.fill_between(epochs.index, epochs["mean"] - epochs["std"], epochs["mean"] + epochs["std"], alpha=0.2)
    axes.set(xlabel="epoch", ylabel="validation accuracy")
    axes.legend()
save(figure, "figure_4")
