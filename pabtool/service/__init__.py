"""The HTTP service: JSON, Prometheus metrics and the live page."""
