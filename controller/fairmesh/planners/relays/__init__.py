"""The relays planner."""
