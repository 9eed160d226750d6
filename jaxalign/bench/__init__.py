"""Benchmarks beside the installed peers. The suites `kernels` and `training` need neither MNE nor MOABB."""
