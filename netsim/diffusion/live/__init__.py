"""What a live run adds to a shard, and how its records are measured. Sockets and clocks are the actors' business."""
