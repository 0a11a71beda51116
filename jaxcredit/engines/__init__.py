"""From a model to the distribution of its defaults."""
