"""The signal at the nodes, and the samples that they take of it."""
