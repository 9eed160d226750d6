"""Whitening groups of trials, so that each group has the identity as its mean covariance."""
