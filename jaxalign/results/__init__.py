"""What a study folder holds: its configuration and its tables. Nothing here needs JAX."""
