"""Figure 3: accuracy over subjects, with offline and pseudo-online alignment."""

from junqueira import TABLE_2, beside, boxes, scores_of

scores = scores_of("shared")
published = {scheme: figures for scheme, figures in TABLE_2.items() if "probe" not in scheme}
beside(published, scores, 100 * scores["accuracy"])
boxes(scores, list(published), "figure_3")
