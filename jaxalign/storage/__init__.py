"""A study folder on disk: whose it is, and the weights, checkpoints and predictions in it."""
