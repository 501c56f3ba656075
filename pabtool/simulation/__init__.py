"""Simulated networks, whose true PAB is known."""
