"""The one writer of routes."""
