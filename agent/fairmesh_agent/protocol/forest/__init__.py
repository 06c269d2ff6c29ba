"""A router's place in a forest, and what another place would cost. Nothing here sends."""
