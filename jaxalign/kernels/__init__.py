"""Vector kernels for the CPU, written in Numba. Each has a twin in JAX, which is its definition."""
