"""Multiplier rounds: the bound, and the search for a better forest. It touches no route."""
