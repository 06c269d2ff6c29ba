"""Who the neighbours are, and reliable delivery to them. It reports by events, and calls nobody back."""
