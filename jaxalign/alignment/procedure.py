"""A built-in alignment with the steps that come before it, and its definition in JAX for one group."""

from typing import TYPE_CHECKING, Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxalign.alignment.info import WhitenerInfo
from jaxalign.alignment.robust import clipped
from jaxalign.linalg.covariances import centred

if TYPE_CHECKING:
    from jaxalign.alignment.built_in import BuiltIn


class Procedure(NamedTuple):
    """All that shapes the program of an alignment, apart from the sizes of its arrays."""

    method: "BuiltIn"
    centre: bool = False
    robust: bool = False

    def fit(self, x: Array, mask: Array, learnt: Any) -> tuple[Array, WhitenerInfo]:
        """The transform from the trials `(trials, channels, times)` that `mask` marks."""
        x = centred(x) if self.centre else x
        x = clipped(x, mask) if self.robust else x
        transform, info = self.method.fit_and_report(x, mask, learnt)
        return transform, WhitenerInfo._make(map(jnp.asarray, info))

    def apply(self, transform: Array, x: Array) -> Array:
        """To trials, by one transform or by one for each."""
        return self.method.apply_to_all(transform, centred(x) if self.centre else x)
