"""Benchmarks, and the page of the manual that they write."""
