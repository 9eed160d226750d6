"""Random numbers that follow from a seed and a name, whatever else was drawn before."""

import hashlib

import numpy as np


def seed_words(seed: int, name: str) -> np.ndarray:
    """64 random bits that depend on these two values alone, on every machine."""
    return np.frombuffer(hashlib.sha256(f"{seed}/{name}".encode()).digest()[:8], "<u4").astype(np.uint32)


def generator(seed: int, *purpose: object) -> np.random.Generator:
    """Random numbers that depend on these values alone, not on what else a study does."""
    return np.random.default_rng(seed_words(seed, repr(purpose)))
