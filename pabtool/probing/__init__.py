"""Probes, their outcomes, and the live network that carries them."""
