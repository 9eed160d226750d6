"""Table 3: the correlation between how well a subject gives and receives."""

from junqueira import TABLE_3, beside, scores_of

from jaxalign.report import transferability

scores = scores_of("individual")
table = transferability(scores).drop_duplicates(["dataset", "pipeline"])
table = table.merge(scores[["pipeline", "model", "scheme"]].drop_duplicates())
beside(TABLE_3, table, table["correlation"])
