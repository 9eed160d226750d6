"""The figures. `jaxalign.plot` has the public ones, and the report draws with the same functions."""
