"""Measures each shard's errors (`meter`, `bands`, `recovery`), and merges the shards' measurements (`batch`)."""
