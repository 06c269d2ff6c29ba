"""Planning for wireless mesh networks."""
