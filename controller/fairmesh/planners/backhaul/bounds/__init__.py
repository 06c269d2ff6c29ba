"""Proofs that cheap deployments cannot work."""
