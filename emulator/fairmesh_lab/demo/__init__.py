"""The demo: one story, told with real packets where the machine allows, and in the simulator elsewhere."""
