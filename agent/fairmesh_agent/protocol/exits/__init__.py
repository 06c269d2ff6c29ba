"""Which gateway each new connection takes, and how the open ones reach theirs."""
