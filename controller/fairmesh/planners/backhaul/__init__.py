"""The backhaul planner."""
