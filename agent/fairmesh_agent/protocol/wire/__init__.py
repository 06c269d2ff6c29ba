"""The bytes between neighbours. Nothing here imports the rest of the protocol."""
