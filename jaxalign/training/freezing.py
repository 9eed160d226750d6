"""The layers of a network by name, and those that training leaves alone."""

import fnmatch
from collections.abc import Collection, Iterable

from jaxalign.config.start import ALL_BUT_LAST
from jaxalign.errors import InputError


def layers_of(keys: Iterable[str]) -> list[str]:
    """The layers that these keys of a network's parameters belong to. A bias belongs to the layer of its kernel."""
    return sorted({key.replace("_bias", "") for key in keys})


def frozen_keys(keys: Collection[str], last_layer: Collection[str], freeze: Iterable[str]) -> set[str]:
    """Those of the keys that the setting `freeze` names. `last_layer` is needed only for `all-but-last`."""
    frozen = set()
    for pattern in freeze:
        if pattern == ALL_BUT_LAST:
            frozen |= set(keys) - set(last_layer)
            continue
        matching = {key for key in keys if fnmatch.filter(layers_of([key]), pattern)}
        if not matching:
            raise InputError(
                f"freeze: the network has no layer {pattern!r}; choose from {', '.join(layers_of(keys))}, or "
                f"{ALL_BUT_LAST}."
            )
        frozen |= matching
    return frozen
