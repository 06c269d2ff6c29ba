"""Terminal and HTML views of networks and plans."""
