"""Compiles the training program for an H100 with XLA's CUDA compiler, which needs no GPU, and prints what it holds.

It runs as a process of its own, since XLA reads its flags once. Its argument is the folder of the CUDA plugin.
"""

import functools
import json
import os
import re
import sys

PLUGIN = sys.argv[1]
os.environ["JAX_PLATFORMS"] = "cpu"
os.environ["XLA_FLAGS"] = (
    f"--xla_gpu_cuda_data_dir={PLUGIN}/nvidia/cu13 --xla_gpu_autotune_level=0 --xla_gpu_enable_triton_gemm=false"
)

# The published figures of the H100 SXM5, under the names of XLA's description of a device.
H100 = {
    "core_count": 132,
    "fpus_per_core": 128,
    "clock_rate_ghz": 1.98,
    "threads_per_warp": 32,
    "threads_per_block_limit": 1024,
    "threads_per_core_limit": 2048,
    "registers_per_block_limit": 2**16,
    "registers_per_core_limit": 2**16,
    "shared_memory_per_block": 48 * 2**10,
    "shared_memory_per_block_optin": 227 * 2**10,
    "shared_memory_per_core": 228 * 2**10,
    "l2_cache_size": 50 * 2**20,
    "device_memory_size": 79 * 2**30,
    "memory_bandwidth": 3350 * 10**9,
    "block_dim_limit_x": 2**31 - 1,
    "block_dim_limit_y": 2**16 - 1,
    "block_dim_limit_z": 2**16 - 1,
    "cuda_compute_capability": "{ major: 9 }",
}


def h100():
    import jax
    from jax._src import xla_bridge
    from jax.experimental import topologies

    xla_bridge.register_plugin("cuda", library_path=f"{PLUGIN}/jax_plugins/xla_cuda13/xla_cuda_plugin.so")
    figures = " ".join(f"{name}: {value}" for name, value in H100.items())
    libraries = "dnn_version_info { major: 9 minor: 12 } runtime_version { major: 13 }"
    target = f'platform_name: "CUDA" device_description_str: "H100" gpu_device_info {{ {figures} }} {libraries}'
    topology = topologies.get_topology_desc("h100", "cuda", target_config=target, topology="1x1x1")
    return jax.sharding.SingleDeviceSharding(topology.devices[0])


def compiled_text(model, precision, device):
    """Of three folds, with five training steps and two validation steps an epoch."""
    import jax
    import numpy as np

    from jaxalign.config.execution import Execution
    from jaxalign.config.training import Training
    from jaxalign.models.building import named_network
    from jaxalign.training import Job, batched
    from jaxalign.training.adapter import ModelAdapter
    from jaxalign.training.preparing import TrainingTrials
    from jaxalign.training.trainer import Checkpointer, Trainer

    settings = Training(batch_size=16, precision=precision)
    trainer = Trainer(ModelAdapter(named_network(model, 2, 128)), settings, Execution(placement="vmap"))
    x, job = np.ones((120, 8, 448), np.float32), Job("a", range(70), range(70, 120))
    folds, data = trainer._prepare(TrainingTrials(x, np.arange(120) % 2), {"a": job})
    state = trainer._slot("a", job, folds["a"], x, Checkpointer()).state

    def described(tree, *batch):
        return jax.tree.map(lambda leaf: jax.ShapeDtypeStruct((*batch, *leaf.shape), leaf.dtype, sharding=device), tree)

    arguments = *described((state, folds["a"]), 3), *described((data, np.int32(1)))
    return jax.jit(functools.partial(batched.run_epochs, trainer.fold_trainer)).lower(*arguments).compile().as_text()


def contents(text):
    loops = [re.search(r"known_trip_count\W+n\W+(\d+)", line) for line in text.splitlines() if " while(" in line]
    convolutions = re.findall(r"= \((\w+)\[.*window=\{size=([\dx]+).*__cudnn\$(\w+)", text)
    return {
        "loop_lengths": [int(loop[1]) if loop else None for loop in loops],
        "convolutions": [
            {"type": dtype, "taps": max(map(int, window.split("x"))), "kernel": kernel}
            for dtype, window, kernel in convolutions
        ],
    }


if __name__ == "__main__":
    device = h100()
    print(json.dumps({case: contents(compiled_text(*case.split(":"), device)) for case in sys.argv[2:]}))
