"""The live controller. Its public surface is its commands, HTTP routes, topics and metrics."""
