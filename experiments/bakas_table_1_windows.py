"""Table 1 and Figure 2: the baseline on three windows, and its spatial filters. They show eye movements."""

import published
from bakas import WINDOWS, fold_scores, window_study

from jaxalign.report import read_scores

for column, window in WINDOWS.items():
    theirs = published.TABLES["bakas"][1].means[column]
    for folder in window_study(window):
        folds = fold_scores(read_scores(folder)).mean(axis=1)
        print(
            f"{folder.name}: ours {folds.mean():.3f} ({folds.std():.3f}); published {theirs['ME']:.3f} executed and "
            f"{theirs['MI']:.3f} imagined. The scalp map is {folder / 'figures' / 'filters.pdf'}"
        )
print("The published maps focus on F7, F8 and Fpz in the first second, and on the motor cortex after it.")
