"""Files and frames as people save them, to checked rows. Nothing here imports JAX."""
