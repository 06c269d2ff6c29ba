"""Routing a given deployment by simulated annealing on how far the limits are broken."""
