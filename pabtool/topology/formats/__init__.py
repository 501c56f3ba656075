"""A module per traceroute format. Each turns a file into `Trace` records, and resolves no name."""
