"""Common spatial patterns do not depend on the order of the channels."""

import jax
import numpy as np
import pytest

from jaxalign.linalg.csp import csp_filters


@pytest.mark.parametrize(("classes", "mirrored"), [(2, True), (3, False), (3, True)])
def test_the_filters_pass_the_same_power_in_any_order_of_the_channels(classes, mirrored, x64):
    """The first two channels are mirror images, and the other four lie on the midline."""
    random = np.random.default_rng(0)
    x = (np.eye(6) + 0.2 * random.standard_normal((6, 6))) @ random.standard_normal((30, 6, 40))
    y = np.arange(30) % classes
    if mirrored:
        x = np.concatenate([x, x[:, [1, 0, 2, 3, 4, 5]]])
        y = np.concatenate([y, np.array([1, 0, 2])[y]])
    powers = []
    for order in ([0, 1, 2, 3, 4, 5], [4, 1, 5, 3, 0, 2]):
        trials = x[:, order]
        filters = jax.jit(csp_filters, static_argnums=2)(trials @ trials.mT, np.eye(classes)[y], 4)
        powers.append(np.sort(np.square(filters @ trials[0]).sum(-1)))
    np.testing.assert_allclose(*powers, rtol=1e-6)
