"""The limits that a configuration must keep. They stand apart so that checking one loads no message."""

MAX_NODE_ID_BYTES = 32
MAX_HOPS = 100
"""No path is ever longer: its list of ancestors has to fit in a packet."""
