"""Which trials make each batch: any of a fold's, or equal runs of trials that each come from one group."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxalign.alignment.reference_groups import padded_size


class Listing(NamedTuple):
    """A set of trials, in arrays that are padded to the lengths that all folds share."""

    trials: Any
    stratum: Any  # rising; trials are shuffled within these, and the padding has the last
    runs: Any  # (runs, trials of a run): places in `trials`; unused for mixed batches
    roles: Any  # for each place in a run: 2 enters the loss and the statistics, 1 the statistics, 0 neither
    count: Any  # of runs, or for mixed batches of trials


class Batch(NamedTuple):
    """The trials of one step, padding included."""

    trials: Array
    present: Array  # enters the statistics
    counted: Array  # enters the loss


def _bits(key: Array, count: int) -> Array:
    """Drawn per position, so that an order does not depend on the padding."""
    positions = jnp.arange(count, dtype=jnp.int32)
    return jax.vmap(lambda position: jax.random.key_data(jax.random.fold_in(key, position))[0])(positions)


def padded_alike(listings: list[Listing], fillers: list[int], batching: "Batching", tight: bool) -> list[Listing]:
    """Even padding is never a foreign trial: each listing is filled with one of its own fold.

    The lengths are rounded up, so that listings of many sizes share a program. With `tight`, they hold just the batches
    of the longest listing, for a program that takes its number of steps from them.
    """
    trials, runs = (padded_size(max(1, *(len(one[field]) for one in listings))) for field in (0, 2))
    if tight:
        length = max(1, batching.width * max(map(batching.steps, listings)))
        trials, runs = (trials, length) if batching.groups else (length, runs)

    def filled(array: np.ndarray, size: int, value: int) -> np.ndarray:
        return np.concatenate([array, np.full((size - len(array), *array.shape[1:]), value)]).astype(np.int32)

    return [
        Listing(
            filled(one.trials, trials, filler),
            filled(one.stratum, trials, 2**31 - 1),
            filled(one.runs, runs, 0),
            filled(one.roles, runs, 0),
            np.int32(one.count),
        )
        for one, filler in zip(listings, fillers, strict=True)
    ]


@dataclass(frozen=True)
class Batching:
    """A way to make batches: `groups` runs of `size` trials, or with no groups, `size` trials of anybody.

    Attributes:
        balanced: Each run holds the classes in the shares that its group has.
        exhaustive: Each trial enters the loss once. Otherwise every run is full, and a group has as many runs as come
            nearest to its size.
    """

    size: int
    groups: int = 0
    balanced: bool = False
    exhaustive: bool = False

    def listing(self, trials: np.ndarray, group: np.ndarray, labels: np.ndarray) -> Listing:
        empty = np.zeros((0, self.size if self.groups else 1))
        if not self.groups or not len(trials):
            return Listing(trials, np.zeros(len(trials)), empty, empty, len(trials))
        keys = np.stack([group[trials], labels[trials] * self.balanced], 1)
        _, stratum, sizes = np.unique(keys, axis=0, return_inverse=True, return_counts=True)
        order = np.argsort(stratum, kind="stable")
        trials, stratum = trials[order], stratum[order]
        spread = (np.arange(len(trials)) - (np.cumsum(sizes) - sizes)[stratum] + 0.5) / sizes[stratum]
        runs, roles = [], []
        for places in np.split(np.arange(len(trials)), np.flatnonzero(np.diff(group[trials])) + 1):
            places = places[np.argsort(spread[places], kind="stable")]  # the classes, evenly interleaved
            count = -(-len(places) // self.size) if self.exhaustive else max(round(len(places) / self.size), 1)
            number = np.arange(count * self.size).reshape(count, -1)
            runs.append(places[number % len(places)])
            roles.append((number % self.size < len(places)) * np.where((number >= len(places)) & self.exhaustive, 1, 2))
        return Listing(trials, stratum, np.concatenate(runs), np.concatenate(roles), sum(map(len, runs)))

    def shuffled(self, key: Array, listing: Listing) -> Listing:
        trials = lax.sort((listing.stratum, _bits(key, len(listing.trials)), listing.trials), num_keys=2)[2]
        if not self.groups:
            return listing._replace(trials=trials)
        numbers = jnp.arange(len(listing.runs))
        bits = _bits(jax.random.fold_in(key, 2**31 - 1), len(numbers))
        order = lax.sort((numbers >= listing.count, bits, numbers), num_keys=2)[2]
        return listing._replace(trials=trials, runs=listing.runs[order], roles=listing.roles[order])

    @property
    def width(self) -> int:
        """The runs of a batch, or the trials of a mixed one."""
        return self.groups or self.size

    def steps(self, listing: Listing) -> Any:
        return -(-listing.count // self.width)

    def most_steps(self, listings: Listing) -> int:
        """The steps of the longest of these stacked listings, which must be padded tightly."""
        return (listings.runs if self.groups else listings.trials).shape[1] // self.width

    def batch(self, listing: Listing, number: Array) -> Batch:
        """The last batch is filled up from the first."""
        positions = number * self.width + jnp.arange(self.width, dtype=jnp.int32)
        real, places = positions < listing.count, positions % jnp.maximum(listing.count, 1)
        if not self.groups:
            return Batch(listing.trials[places], real, real)
        roles = (listing.roles[places] * real[:, None]).ravel()
        return Batch(listing.trials[listing.runs[places].ravel()], roles > 0, roles > 1)
