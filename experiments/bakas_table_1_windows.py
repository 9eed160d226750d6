"""Table 1 and Figure 2: the baseline on three windows, and its spatial filters. They show eye movements."""

from bakas import TABLE_1, study

from jaxalign.report import read_scores

for window, published in TABLE_1.items():
    for folder in study("balanced", f"-{window.replace(',', '-')}s", align="none", window=window, analyse="filters"):
        folds = read_scores(folder).groupby("fold")["balanced_accuracy"].mean()
        print(
            f"{folder.name}: ours {folds.mean():.3f} ({folds.std():.3f}); published {published[0]:.3f} executed and "
            f"{published[1]:.3f} imagined. The scalp map is {folder / 'figures' / 'filters.pdf'}"
        )
print("The published maps focus on F7, F8 and Fpz in the first second, and on the motor cortex after it.")
