"""Studies, seeds, shards and clusters."""
