"""Measures each shard's errors (`meter`, `bands`, `recovery`, `subsets`), and merges the shards' parts (`batch`)."""
