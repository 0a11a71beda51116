"""Why firms default: the economy, its triggers, the pool and its recovery."""
