"""The deadlines planner."""
