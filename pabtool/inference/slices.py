"""An earlier import path of `pabtool.plugin.slices`."""

from pabtool.moved import alias

alias(__name__, "pabtool.plugin.slices")
