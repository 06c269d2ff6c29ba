"""The routing protocol as a pure state machine: it is handed time and bytes, and returns effects."""
