"""An earlier import path of `pabtool.fleet.authority`."""

from pabtool.moved import alias

alias(__name__, "pabtool.fleet.authority")
