"""When classes count as unequal. Losses are then weighted, and scores balanced."""

from collections.abc import Iterable

EVEN_BALANCE = 0.8
"""Classes are unequal if the rarest has under this share of the trials of the commonest."""


def are_unequal(counts: Iterable[int]) -> bool:
    """From the number of trials of each class. A class without trials is passed over."""
    present = [count for count in counts if count]
    return bool(min(present) < EVEN_BALANCE * max(present))
