"""A deployment as the controller remembers it: its nodes, and their certificates."""
