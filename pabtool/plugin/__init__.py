"""Hooks, base classes and the registry for estimators, samplers and validators."""
