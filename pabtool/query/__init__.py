"""Answers about a run's latest estimates, from its folder or from its service."""
