"""The agent's side of the controller: reports go out, orders come in. Routing depends on none of it."""
