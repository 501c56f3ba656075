"""An earlier import path of `pabtool.records`."""

from pabtool.moved import alias

alias(__name__, "pabtool.records")
