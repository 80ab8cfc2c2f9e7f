"""The node and coordinator actors, and the pool that starts and replaces them."""
