"""Validators: how good the estimates were."""
