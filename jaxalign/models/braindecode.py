"""Weights from a braindecode state dict."""

import itertools
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxalign.errors import InputError
from jaxalign.models.eegnet import EEGNet
from jaxalign.models.network import Network
from jaxalign.models.resampling import kernel_shape
from jaxalign.models.simpleconv import SimpleConv

_CLASSIFIER = {
    "classifier": "final_layer.conv_classifier.weight",
    "classifier_bias": "final_layer.conv_classifier.bias",
}
_LIMITED_CLASSIFIER = {
    "classifier": "final_layer.linearconstraint.parametrizations.weight.original",
    "classifier_bias": "final_layer.linearconstraint.bias",
}
_NORM = {"scale": "weight", "bias": "bias", "mean": "running_mean", "var": "running_var"}


def _long_axes(shape: tuple[int, ...]) -> list[int]:
    return [size for size in shape if size > 1]


def _pop(state: dict[str, Any], key: str, advice: str) -> np.ndarray:
    """Takes a value out of the state dict. A `*` in the key counts from 0, and joins the values on their first axis."""
    keys = [key]
    if "*" in key:
        keys = list(itertools.takewhile(state.__contains__, (key.replace("*", str(n)) for n in itertools.count())))
    if not keys or keys[0] not in state:
        raise InputError(f"the state dict has no {key.replace('*', '0')!r}; {advice}.")
    values = [state.pop(one) for one in keys]
    values = [value.detach().cpu().float() if hasattr(value, "detach") else value for value in values]
    return np.concatenate([np.asarray(value, np.float32) for value in values])


def _eegnet_classifier(network: EEGNet, state: Mapping[str, Any]) -> dict[str, str]:
    """Under a limit on its norm, braindecode's last layer has other names."""
    if _LIMITED_CLASSIFIER["classifier"] not in state:
        return _CLASSIFIER
    if network.last_max_norm is None:
        raise InputError("the state dict has a last layer of limited norm; give EEGNet its norm_rate as last_max_norm.")
    return _LIMITED_CLASSIFIER


def from_braindecode(network: Network, state_dict: Mapping[str, Any], *, channels: int, times: int) -> dict[str, Any]:
    """Convert the weights of a braindecode model into Flax variables for the same network here.

    With these variables, `network` computes the logits that the braindecode model computes.
    Give `network` the model's sizes. The model must have braindecode's default kinds of layers.
    Settings that leave no trace in a state dict, such as another activation or max-norm, cannot be detected.

    Args:
        network: A network of `jaxalign.models`, with the model's number of classes and its other settings.
        state_dict: The model's `state_dict()`, as PyTorch tensors or NumPy arrays.
        channels: The number of channels in a trial.
        times: The number of samples in a trial.

    Returns:
        The variables for `network.apply`, with the weights and any batch statistics.

    Raises:
        InputError: If braindecode has no such network, or if an entry of the state dict is missing, is left over, or
            has the wrong shape.

    Notes:
        With the same weights and no dropout, logits and gradients agree to 1e-4. Our running statistics start at mean 0
        and variance 1, while braindecode's have already seen one batch of zeros.

        Each arrow leads from our argument to braindecode's. `dropout` is `drop_prob`, except in ATCNet.

        - EEGNet: `f1` → `F1`, `d` → `D`, `f2` → `F2`, `taps` → `kernel_length`, `separable_taps` →
          `depthwise_kernel_length`, `pool` → `pool1_kernel_size`, `second_pool` → `pool2_kernel_size`, `max_norm` →
          `conv_spatial_max_norm`, `last_max_norm` → `norm_rate`, `norm_momentum` → `batch_norm_momentum`.
        - ShallowNet and DeepNet: `filters` → `n_filters_spat`, `temporal_filters` → `n_filters_time`, `taps` →
          `filter_time_length`, `pool` → `pool_time_length`, `stride` → `pool_time_stride`, `norm_momentum` →
          `batch_norm_alpha`. DeepNet's later blocks are `n_filters_2`, `filter_length_2` and so on.
        - Inception: `filters` → `n_filters`, `d` → `depth_multiplier`, `scales` → `scales_samples_s`, `pools` →
          `pooling_sizes`, `norm_momentum` → `batch_norm_alpha`.
        - Chambon: `filters` → `n_conv_chs`, `norm` → `apply_batch_norm`, and in seconds `taps` → `time_conv_size_s`,
          `pool` → `max_pool_size_s`, `padding` → `pad_size_s`.
        - SimpleConv: `maps` → `feature_maps`, `blocks` → `n_convs`, `taps` → `kernel_size`, `rate` → `resampling_freq`.
        - Conformer: `filters` → `n_filters_time`, `taps`, `pool` and `stride` as in ShallowNet, `blocks` →
          `num_layers`, `heads` → `num_heads`, `attention_dropout` → `att_drop_prob`.
        - ATCNet: `f1`, `d`, `taps`, `second_taps`, `pool` and `second_pool` are `conv_block_` with `n_filters`,
          `depth_mult`, `kernel_length_1`, `kernel_length_2`, `pool_size_1` and `pool_size_2`. `dropout` →
          `conv_block_dropout`, `windows` → `n_windows`, `causal_taps` → `tcn_kernel_size`, `heads` → `num_heads`,
          `head_size` → `head_dim`, `blocks` → `tcn_depth`, `attention_dropout` → `att_drop_prob`, `causal_dropout` →
          `tcn_drop_prob`, `max_norm` → `conv_max_norm_const`, `last_max_norm` → `max_norm_const`.

    Examples:
        >>> import jax, numpy as np, torch
        >>> from braindecode.models import ShallowFBCSPNet
        >>> from jaxalign.models import ShallowNet, from_braindecode
        >>> _ = torch.manual_seed(0)
        >>> model, x = ShallowFBCSPNet(n_chans=3, n_outputs=2, n_times=128).eval(), torch.randn(5, 3, 128)
        >>> variables = from_braindecode(ShallowNet(), model.state_dict(), channels=3, times=128)
        >>> np.allclose(jax.jit(ShallowNet().apply)(variables, x.numpy()), model(x).detach().numpy(), atol=1e-3)
        True
    """
    if not hasattr(network, "braindecode_names"):
        raise InputError(f"{type(network).__name__} has no namesake in braindecode, so it takes no state dict.")
    wanted = jax.eval_shape(network.init, jax.random.key(0), jnp.zeros((1, channels, times), jnp.float32))
    names = _CLASSIFIER | network.braindecode_names
    left = {key: value for key, value in state_dict.items() if not key.endswith("num_batches_tracked")}
    advice = f"it must come from braindecode's namesake of {type(network).__name__}, with the same sizes"
    if isinstance(network, EEGNet):
        names |= _eegnet_classifier(network, state_dict)
    if isinstance(network, SimpleConv):
        bank = left.pop("resample.kernel", None)
        if bank is not None and tuple(bank.shape) != kernel_shape(int(network.sfreq), int(network.rate)):
            raise InputError("the state dict resamples between other rates; give SimpleConv its sfreq and rate.")

    def take(path: tuple[Any, ...], like: Any) -> jax.Array:
        key = ".".join([names[path[1].key], *(_NORM[entry.key] for entry in path[2:])])
        value = _pop(left, key, advice)
        flattened = value.shape == (len(like), like.size // len(like))  # as a linear layer holds it
        if not flattened and _long_axes(value.shape) != _long_axes(like.shape):
            raise InputError(
                f"{key!r} has the shape {value.shape}, which does not fit {like.shape}; check the classes, channels "
                f"and times, and {advice}."
            )
        return jnp.array(value.reshape(like.shape))

    variables = jax.tree.map_with_path(take, wanted)
    if left:
        raise InputError(f"the state dict has {next(iter(left))!r}, which this network lacks; {advice}.")
    return variables
