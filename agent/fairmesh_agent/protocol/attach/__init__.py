"""Taking a parent by the GLBR handshake, and the routes up and down the tree."""
