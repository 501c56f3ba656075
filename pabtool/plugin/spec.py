"""The hooks that a plugin module implements. Each returns classes, named by their `name`."""

from collections.abc import Iterable

import pluggy

from pabtool.plugin.base import Estimator, Sampler, Validator

hookimpl = pluggy.HookimplMarker("pabtool")
_hookspec = pluggy.HookspecMarker("pabtool")


@_hookspec
def pabtool_estimators() -> Iterable[type[Estimator]]:
    """Estimators, chosen with `-e NAME`."""
    return ()


@_hookspec
def pabtool_samplers() -> Iterable[type[Sampler]]:
    """Samplers, chosen with `--set sampler=NAME` or by an estimator's `default_sampler`."""
    return ()


@_hookspec
def pabtool_validators() -> Iterable[type[Validator]]:
    """Validators, chosen with `--validate NAME`."""
    return ()
