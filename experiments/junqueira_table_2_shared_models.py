"""Table 2: mean accuracy of the shared models under eight pipelines."""

from junqueira import TABLE_2, beside, scores_of

scores = scores_of("shared")
beside(TABLE_2, scores, 100 * scores["accuracy"])
