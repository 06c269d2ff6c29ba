"""The slots planner."""
