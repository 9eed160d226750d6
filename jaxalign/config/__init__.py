"""Every setting: its declaration, its parser, and the tables of names that it can take. Nothing here needs JAX."""
