"""Table 3: the correlation between how well a subject gives and receives."""

from junqueira import TABLE_3, beside, correlations, scores_of

table = correlations(scores_of("individual"))
beside(TABLE_3, table, table["correlation"])
