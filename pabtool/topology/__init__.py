"""Paths, the links that they share, and where both come from."""
