"""TSMNet (Kobler et al., 2022): learnt filters, their covariance, and a tangent space for each session."""

from typing import ClassVar

import flax.linen as nn
import jax.numpy as jnp
from jax import Array

from jaxalign.arguments import DROPOUT, FEATURES, TAPS, argument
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

_FLOOR = 1e-4  # of the eigenvalues, as in the paper
_RELATIVE_FLOOR = 1e-6  # a share of the trace, under which float32 resolves no eigenvalue


class TSMNet(Network):
    """TSMNet, a network that classifies covariance matrices in the tangent space of their own session.

    It takes the covariance `S` of learnt spatio-temporal filters, and reduces it to `size` rows.
    A linear layer reads `log(M^-1/2 S M^-1/2) / sqrt(v)`, times a learnt gain.
    Here `M` is the session's mean, and `v` is the session's mean squared Riemannian distance from `M`.
    So a trial's logits always depend on the other trials of its session, and no statistics are stored from training.

    It is a Flax Linen module from trials `(trials, channels, times)` to logits `(trials, classes)`.
    A call takes the trials of one session, or with `groups=n`, those of `n` sessions of equal size, one after another.
    Its `mask` marks the trials that enter the statistics.

    Attributes:
        classes: The number of classes.
        fast: False computes the same function layer by layer, with the same variables. That is many times slower, and
            is needed only for forward-mode derivatives.
        dropout: The dropout rate before the last layer.
        size: The number of rows, at most `filters`, to which a learnt orthonormal matrix reduces the covariance.
        filters: The number of spatial filters, each of which spans all temporal ones.
        temporal_filters: The number of temporal filters.
        taps: The length of the temporal filters, in samples.

    Raises:
        InputError: If an argument is out of range, or if it is called on trials that are shorter than `taps` or that do
            not divide into `groups`.

    Notes:
        It always trains on sets of trials from one session. The paper has `batch_subjects=5, batch_trials=10,
        epochs=50`.

        Three details differ from the paper. In training, each set has its own statistics, where the paper keeps running
        values for each session. A session's mean is one Karcher step from the arithmetic mean. The orthonormal matrix
        is the polar factor of free weights, so that any optimiser can train it.

    Examples:
        >>> import jax, numpy as np
        >>> from jaxalign.models import TSMNet
        >>> session = np.random.default_rng(0).normal(size=(10, 3, 64))
        >>> logits, variables = jax.jit(TSMNet(size=4).init_with_output)(jax.random.key(0), session)
        >>> logits.shape, list(variables)
        ((10, 2), ['params'])

    References:
        Kobler, Hirayama, Zhao and Kawanabe (2022), SPD domain-specific batch normalization to crack interpretable
        unsupervised domain adaptation in EEG.
    """

    dropout: float = argument(0.0, DROPOUT)
    size: int = argument(20, FEATURES)
    filters: int = argument(40, FEATURES)
    temporal_filters: int = argument(4, FEATURES)
    taps: int = argument(25, TAPS)

    by_group: ClassVar[bool] = True
    least_times_from: ClassVar[tuple[str, ...]] = ("taps",)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.size > self.filters:
            raise InputError(
                f"{type(self).__name__} got size={self.size}, which is more than its filters={self.filters}; "
                "lower size, or raise filters."
            )

    @property
    def least_times(self) -> int:  # type: ignore[override]
        return self.taps

    @nn.nowrap
    def _covariances(self, x: Array) -> Array:
        """The filters have no biases, since the covariance is centred."""
        temporal = self.weight("temporal", (self.temporal_filters, 1, self.taps), xavier=False)
        spatial = self.weight("spatial", (self.filters, self.temporal_filters, x.shape[1]), xavier=False)
        free = self.param("subspace", nn.initializers.orthogonal(), (self.size, self.filters), jnp.float32)
        orthonormal = matmul(Decomposed(matmul(free, free.T)).inverse_root(), free)
        x = jnp.pad(centred(x), [(0, 0), (0, 0), (self.taps // 2, self.taps // 2)], "reflect")
        if not self.fast:
            x = centred(plain_filters(x, temporal, jnp.zeros(self.temporal_filters, x.dtype), spatial))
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
        statistics = open_statistics() or NormStatistics(jnp.ones(len(x)) if mask is None else mask, groups)
        matrices = floored(self._covariances(x), _FLOOR, _RELATIVE_FLOOR)
        vectors = self.ones("spread", 1) * standardised_tangent_vectors(matrices, statistics, self.path)
        vectors = dropout(self, vectors, self.dropout, train or sample)
        return self.classify(vectors[..., None], xavier=False, drawn_bias=True)
