"""One module a planner, each with `describe(network, plan) -> View`."""
