"""Figure 5: significance between the shared models' pipelines."""

from junqueira import TABLE_2, scores_of, significance

PUBLISHED = {
    ("euclidean", "none"): True,
    ("euclidean", "euclidean-online"): True,
    ("euclidean-online", "none"): True,
    ("euclidean-online", "none probe"): True,
    ("none probe", "none"): True,
    ("euclidean-online probe", "euclidean-online"): False,
}

scores = scores_of("shared")
significance(scores[scores["scheme"].isin(TABLE_2)], PUBLISHED)
