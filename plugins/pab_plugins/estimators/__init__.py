"""Estimators: measurements in, beliefs out."""
