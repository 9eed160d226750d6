"""Tables II and III: online, adaptive and offline decoding, across subjects and after fine-tuning."""

import published
from elouahidi import ROWS, SETUPS, accuracies, studies

from jaxalign.report import read_scores

theirs = published.TABLES["elouahidi"][2].means
for setup in SETUPS:
    names = {row: name for row, (its_setup, name) in ROWS.items() if its_setup == setup}
    table = theirs.loc[list(names)].rename(names).add_prefix("published, ")
    for name, folder in studies(setup).items():
        table[name] = accuracies(read_scores(folder))
    print(f"{setup}: accuracy in per cent\n{table.round(1).to_string()}")
best = theirs.loc["Cross-Subject: Adaptive + Buffer", "BNCI"]
print(f"Table III sets BNCI's {best} against two published methods not run here: RCT 44.6, Wimpff et al. 67.3.")
