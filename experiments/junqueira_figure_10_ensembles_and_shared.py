"""Figure 10: the ensembles beside the shared model with pseudo-online alignment."""

import pandas as pd
from junqueira import TABLE_2, TABLE_4, beside, boxes, scores_of

ensembles, shared = scores_of("individual").query("source == ''"), scores_of("shared")
scores = pd.concat([ensembles, shared.query("scheme == 'euclidean-online'")], ignore_index=True)
published = TABLE_4 | {"euclidean-online": TABLE_2["euclidean-online"]}
beside(published, scores, 100 * scores["accuracy"])
boxes(scores, list(published), "figure_10")
