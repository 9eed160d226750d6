"""Figure 7: what Euclidean alignment adds to each subject's median accuracy, as a source and as a target."""

import pandas as pd
from common import save
from junqueira import panels, scores_of

scores = scores_of("individual").query("variant == 'plain'")
figure, found = panels(scores)
for axes, rows in found:
    pairs = 100 * rows.pivot_table("accuracy", ["source", "subject"], "alignment")
    medians = {role: pairs.groupby(level).median() for role, level in (("source", "source"), ("target", "subject"))}
    gains = pd.DataFrame({role: table["euclidean"] - table["none"] for role, table in medians.items()})
    gains.plot.bar(ax=axes, xlabel="subject", ylabel="gain (points)")
    print(f"{axes.get_title()}: {(gains['source'] > 0).sum()} of {len(gains)} sources gain,", end=" ")
    print(f"{(gains['source'] > 10).sum()} by over 10 points")
print("published: most subjects gain, several by over 10 points")
save(figure, "figure_7")
