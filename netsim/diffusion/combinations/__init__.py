"""How a node combines its own message with its neighbours'."""
