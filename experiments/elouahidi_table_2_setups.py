"""Tables II and III: online, adaptive and offline decoding, across subjects and after fine-tuning."""

import pandas as pd
from elouahidi import DATASETS, TABLE_2, paper_names, studies

from jaxalign.report import read_scores, summarise

for setup, published in TABLE_2.items():
    table = pd.DataFrame(published, [f"published, {name}" for name in DATASETS]).T
    for name, folder in studies(setup).items():
        scores = read_scores(folder)
        table[name] = 100 * summarise(scores).set_index("pipeline")["mean"].rename(paper_names(scores))
    print(f"{setup}: accuracy in per cent\n{table.round(1).to_string()}")
print("Table III sets BNCI's 72.2 against two published methods that are not run here: RCT 44.6, Wimpff et al. 67.3.")
