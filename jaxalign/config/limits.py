"""The limit of each size that a user can set. All lie well above what real studies use."""

import itertools
from collections.abc import Iterable, Mapping
from typing import Any

from jaxalign.errors import InputError

LARGEST: dict[str, float] = {
    "align_by": 1_000_000,
    "batch_size": 65_536,
    "batch_subjects": 1_024,
    "batch_trials": 4_096,
    "buffer_size": 100_000,
    "calibration": 1_000_000,
    "calibration_sessions": 1_000,
    "capacity": 100_000,
    "context": 10_000,
    "donors": 100_000,
    "ensemble": 100_000,
    "epochs": 1_000_000,
    "filter_order": 10,
    "finetune_batch_size": 65_536,
    "finetune_epochs": 1_000_000,
    "finetune_patience": 999_999_999,
    "folds": 10_000,
    "mc_dropout": 10_000,
    "parallel": 4_096,
    "patience": 999_999_999,
    "rate": 100_000,
    "recorded_rate": 1_000_000,
    "repeats": 10_000,
    "search_folds": 1_000,
    "seeds": 1_000,
    "segments": 1_000,
    "size": 100_000,
    "stream_buffer": 100_000,
    "stream_capacity": 100_000,
    "stream_warm_up": 1_000_000,
    "stream_window": 100_000,
    "training_subjects": 100_000,
    "trials": 999_999_999,
    "warm_up": 1_000_000,
}
"""By the name of a setting, the largest number that it takes, alone or in a list."""

LONGEST: dict[str, int] = {
    "accept": 100,
    "align": 100,
    "analyse": 100,
    "band": 2,
    "baseline": 2,
    "cap": 10_000,
    "channels": 10_000,
    "classes": 10_000,
    "columns": 10_000,
    "combine_only": 100,
    "dataset_options": 100,
    "donors": 100,
    "ensemble": 100,
    "events": 10_000,
    "finetune": 100,
    "freeze": 10_000,
    "frequencies": 10_000,
    "mirror": 10_000,
    "model": 100,
    "pipelines": 10_000,
    "primary": 10_000,
    "reader_options": 100,
    "runs": 100_000,
    "search": 100,
    "search_decay": 100,
    "search_rate": 100,
    "stream": 100,
    "subjects": 100_000,
    "targets": 100_000,
    "tasks": 10_000,
    "window": 2,
}
"""By the name of a setting that takes a list, the most items."""

MOST_ITEMS = max(LONGEST.values())
MOST_VARIANTS = 1_000
MOST_CANDIDATES = 10_000
MOST_PIPELINES = 10_000
MOST_JOBS = 100_000
MOST_PROCESSES = 10_000
START_BYTES = 1 << 30
TOML_BYTES = 1 << 20
TOML_KEY_PARTS = 16


def at_most(items: Iterable[Any], most: int) -> list[Any]:
    """The items as a list. No more are read than it takes to see that they are too many."""
    found = list(itertools.islice(items, most + 1))
    if len(found) > most:
        raise InputError(f"got over {most:,} items, which is the limit; name fewer.")
    return found


def check(name: str, value: Any) -> None:
    """Raise if the parsed value of the setting is past its limit."""
    items = value if isinstance(value, tuple | Mapping) else (value,)
    if name in LONGEST:
        at_most(items, LONGEST[name])
    for item in items:
        if name in LARGEST and isinstance(item, int | float) and item > LARGEST[name]:
            raise InputError(f"got {item:,}, and the limit is {LARGEST[name]:,}; choose a smaller number.")


def check_count(count: int, most: int, what: str, fix: str) -> None:
    """For a size that several settings make together."""
    if count > most:
        raise InputError(f"these settings make {count:,} {what}, and the limit is {most:,}; {fix}.")
