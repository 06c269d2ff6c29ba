"""The workload by which routing is judged: calls that last, and downloads that come and go.

This package says what the users do and sums up how they fared. The lab and the simulator each play it.
"""
