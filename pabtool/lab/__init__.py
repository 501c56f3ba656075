"""A testbed on one Linux machine: namespaces, shaped links, cross traffic and real SSH."""

from pabtool.lab.handle import Lab
from pabtool.lab.layouts import balanced, flat, ring, silent, sites, tunnel
from pabtool.lab.machine import LabUnavailable
from pabtool.lab.spec import Link, Shape, Spec

__all__ = [
    "Lab",
    "LabUnavailable",
    "Link",
    "Shape",
    "Spec",
    "balanced",
    "flat",
    "ring",
    "silent",
    "sites",
    "tunnel",
]
