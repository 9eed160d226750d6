"""Table 4: mean accuracy when the best 1, 3 or 5 individual models vote."""

from junqueira import TABLE_4, beside, scores_of

scores = scores_of("individual")
beside(TABLE_4, scores, 100 * scores["accuracy"])
