"""Samplers: which probe to send next."""
