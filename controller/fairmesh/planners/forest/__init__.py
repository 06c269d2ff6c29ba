"""The forest planner."""
