"""The agent on each node. Standard library only, Python 3.8, relative imports: it ships alone."""
