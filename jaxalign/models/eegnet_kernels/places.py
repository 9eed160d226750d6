"""Where each feature of a layer lies among the kernels' groups of 16, and moving small arrays there and back."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxalign.models.eegnet_kernels.rows import FEATURES


class Places:
    """The layout of one layer's features.

    Attributes:
        features: `(groups, 16)`, the number of the feature in each place. An empty place has -1.
    """

    def __init__(self, order: np.ndarray) -> None:
        """`order` has the features' numbers in rising order, and may have empty places between them."""
        spare = -order.size % FEATURES
        self.features = np.pad(order.ravel(), (0, spare), constant_values=-1).reshape(-1, FEATURES)
        self._is_used = self.features >= 0

    def grouped(self, values: Array) -> Array:
        """From `(..., features)` to `(..., groups, 16)`, with zeros in the empty places."""
        if self._is_used.all():
            return values.reshape(*values.shape[:-1], *self.features.shape)
        return jnp.where(self._is_used, values[..., self.features], 0)

    def for_each_pair(self, rows: Array) -> Array:
        """From `(features, columns)` to `(groups, 8, columns)`, with the row of the first of each two places."""
        return self.grouped(rows.T)[..., ::2].transpose(1, 2, 0)

    def ungrouped(self, values: Array) -> Array:
        """From `(..., groups, 16)` to `(..., features)`."""
        values = values.reshape(*values.shape[:-2], -1)
        if self._is_used.all():
            return values
        return values[..., np.flatnonzero(self._is_used)]
