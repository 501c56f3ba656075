"""The run folder, and measurement logs from other tools."""
