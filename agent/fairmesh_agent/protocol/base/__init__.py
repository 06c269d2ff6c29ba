"""What every part of a router shares. Nothing here imports the rest of the protocol."""
