"""Figure 6: accuracy over subjects, with and without a linear probe."""

from junqueira import TABLE_2, beside, boxes, scores_of

scores = scores_of("shared")
schemes = ["none", "none probe", "euclidean-online", "euclidean-online probe"]
beside({scheme: TABLE_2[scheme] for scheme in schemes}, scores, 100 * scores["accuracy"])
boxes(scores, schemes, "figure_6")
