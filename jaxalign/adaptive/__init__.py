"""Decoding trial by trial, with a mean covariance and normalisation statistics from the trials so far."""

from jaxalign.adaptive.decoding import Adaptive

__all__ = ["Adaptive"]
