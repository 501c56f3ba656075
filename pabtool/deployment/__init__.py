"""Putting probers on nodes, and what the controller remembers about them."""
