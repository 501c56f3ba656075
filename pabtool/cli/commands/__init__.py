"""A module per command. Each imports the core inside its function, to keep --help fast."""
