"""Figure 8: each subject's mean accuracy as a source against that as a target."""

from common import save
from junqueira import TABLE_3, panels, scores_of

from jaxalign.report import transferability

figure, found = panels(scores_of("individual").query("scheme in @TABLE_3"))
for axes, rows in found:
    for (scheme, one), marker in zip(rows.groupby("scheme"), "ox", strict=False):
        table = transferability(one, "accuracy")
        axes.scatter(table["transferability"], table["receivability"], marker=marker, label=scheme)
        print(
            f"{axes.get_title()}, {scheme}: r = {table['correlation'][0]:.2f}; published {TABLE_3[scheme][-1]} overall"
        )
    axes.set(xlabel="accuracy as a source", ylabel="accuracy as a target")
    axes.legend()
save(figure, "figure_8")
