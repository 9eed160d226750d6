"""Every source of EEG becomes one `Trials` value. Nothing here imports JAX."""
