"""Figure 5: accuracy for every share of the classes in a context of 21 trials, and its weighted accuracy."""

from bakas import study

from jaxalign.report import weighted_accuracy

for task in ("balanced", "unbalanced"):
    for folder in study(task):
        table = weighted_accuracy(folder).drop(columns="dataset").set_index("pipeline")
        print(f"In per cent, as in {folder / 'figures' / 'imbalance.pdf'}:\n{(100 * table).round(1)}")
print("Weighted accuracy as published, for execution and unbalanced batches: none 53.1, cholesky 62.1.")
