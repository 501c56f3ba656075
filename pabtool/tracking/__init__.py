"""The one loop behind track, experiment, simulate and replay."""
