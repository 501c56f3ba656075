"""An earlier import path of `pabtool.fleet.state`."""

from pabtool.moved import alias

alias(__name__, "pabtool.fleet.state")
