"""What all planners share: the result, the clock and the solver."""
