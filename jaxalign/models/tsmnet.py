"""TSMNet (Kobler et al., 2022): learnt filters, their covariance, and a tangent space for each session."""

from typing import ClassVar

import flax.linen as nn
import jax.numpy as jnp
from jax import Array

from jaxalign.errors import InputError
from jaxalign.linalg.arrays import congruence, einsum, matmul
from jaxalign.linalg.covariances import centred, cross_covariance
from jaxalign.linalg.decomposed import Decomposed, floored
from jaxalign.models.convolutions import conv
from jaxalign.models.layers import dropout, materialise
from jaxalign.models.network import Network
from jaxalign.models.norm_statistics import NormStatistics, open_statistics
from jaxalign.models.spd_norm import standardised_tangent_vectors
from jaxalign.models.stem import plain_filters

_TEMPORAL_FILTERS, _TAPS, _SPATIAL_FILTERS = 4, 25, 40
_FLOOR = 1e-4  # of the eigenvalues, as in the paper
_RELATIVE_FLOOR = 1e-6  # a share of the trace, under which float32 resolves no eigenvalue


class TSMNet(Network):
    """The covariance of 40 spatio-temporal filters, standardised by its session's mean and spread, and a linear layer.

    A trial's logits always depend on the other trials of its session. A call takes the trials of one session, or with
    `groups=n`, of `n` sessions in equal runs. `mask` marks those that enter the statistics. Nothing is stored of them.

    Attributes:
        size: The number of rows to which an orthonormal matrix reduces the covariance.
    """

    dropout: float = 0.0
    size: int = 20

    by_group: ClassVar[bool] = True
    least_times: ClassVar[int] = _TAPS

    @nn.nowrap
    def _covariances(self, x: Array) -> Array:
        """The filters have no biases, since the covariance is centred."""
        temporal = self.weight("temporal", (_TEMPORAL_FILTERS, 1, _TAPS), xavier=False)
        spatial = self.weight("spatial", (_SPATIAL_FILTERS, _TEMPORAL_FILTERS, x.shape[1]), xavier=False)
        free = self.param("subspace", nn.initializers.orthogonal(), (self.size, _SPATIAL_FILTERS), jnp.float32)
        orthonormal = matmul(Decomposed(matmul(free, free.T)).inverse_root(), free)
        x = jnp.pad(centred(x), [(0, 0), (0, 0), (_TAPS // 2, _TAPS // 2)], "reflect")
        if not self.fast:
            x = centred(plain_filters(x, temporal, jnp.zeros(_TEMPORAL_FILTERS, x.dtype), spatial))
            return congruence(orthonormal, cross_covariance(x, x))
        # All three steps are linear, so one convolution gives the reduced signals at once.
        kernel = einsum("so,ofc,fk->sck", orthonormal, spatial, temporal[:, 0])
        x = materialise(centred(materialise(conv(materialise(x).T, kernel).T)))
        return cross_covariance(x, x)

    @nn.compact
    def __call__(
        self, x: Array, train: bool = False, mask: Array | None = None, *, sample: bool = False, groups: int = 1
    ) -> Array:
        x = self.checked(x)
        if len(x) % groups:
            raise InputError(f"got {len(x)} trials, which do not make {groups} equal groups.")
        if not 1 <= self.size <= _SPATIAL_FILTERS:
            raise InputError(f"got size={self.size}, expected 1 to the {_SPATIAL_FILTERS} filters of TSMNet.")
        statistics = open_statistics() or NormStatistics(jnp.ones(len(x)) if mask is None else mask, groups)
        matrices = floored(self._covariances(x), _FLOOR, _RELATIVE_FLOOR)
        vectors = self.ones("spread", 1) * standardised_tangent_vectors(matrices, statistics, self.path)
        vectors = dropout(self, vectors, self.dropout, train or sample)
        return self.classify(vectors[..., None], xavier=False, drawn_bias=True)
