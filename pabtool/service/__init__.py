"""The read-only HTTP service: JSON, Prometheus metrics and the live page."""
