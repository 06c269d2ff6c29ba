"""From a list of roofs to one design: the planners, run in turn and checked as a whole."""
