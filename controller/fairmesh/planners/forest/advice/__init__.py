"""What holds a mesh back, what could cut it apart, and what would help most."""
