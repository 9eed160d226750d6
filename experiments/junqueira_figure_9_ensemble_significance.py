"""Figure 9: significance between the ensembles, and against the shared model."""

import pandas as pd
from junqueira import TABLE_4, scores_of, significance

PUBLISHED = {
    ("none best-3", "none best-1"): False,
    ("euclidean-online best-3", "euclidean-online best-1"): True,
    ("euclidean-online best-5", "euclidean-online best-1"): True,
    ("euclidean-online best-3", "euclidean-online best-5"): False,
    ("euclidean-online", "euclidean-online best-3"): True,
}

ensembles, shared = scores_of("individual"), scores_of("shared")
significance(
    pd.concat([ensembles[ensembles["scheme"].isin(TABLE_4)], shared.query("scheme == 'euclidean-online'")]), PUBLISHED
)
