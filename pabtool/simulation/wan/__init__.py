"""Real links in virtual time: every packet passes queues, slots, limiters and stalling hosts."""

from pabtool.simulation.wan.habits import Habits
from pabtool.simulation.wan.network import WanNetwork

__all__ = ["Habits", "WanNetwork"]
