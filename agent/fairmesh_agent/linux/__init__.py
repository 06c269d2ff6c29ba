"""Everything the agent asks of the Linux kernel."""
