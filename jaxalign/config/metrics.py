"""The scores that a study computes."""

METRICS = {
    "accuracy": "accuracy",
    "balanced_accuracy": "balanced accuracy",
    "roc_auc": "ROC AUC",
    "kappa": "Cohen's kappa",
    "f1": "macro F1",
}
"""By the name of each column, what a sentence calls it."""
