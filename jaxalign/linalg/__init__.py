"""Covariances, and functions and means of symmetric matrices."""
