"""What one line of a tool's text says. Each dialect turns lines into these."""

from dataclasses import dataclass

from pabtool.topology.formats.trace import as_address, canonical


@dataclass(frozen=True)
class Start:
    """A header. The fields are those of `Trace`."""

    src: str | None = None
    dst: str | None = None
    target: str | None = None
    origin: str | None = None

    @classmethod
    def towards(cls, name: str | None, address: str | None, origin: str | None = None) -> "Start":
        name, address = name or address, address or name
        return cls(None, name and canonical(name), address and as_address(address), origin)


@dataclass(frozen=True)
class Remark:
    """Part of the tool's output that is no hop. `ends` if it stands between two traces."""

    ends: bool = False


@dataclass(frozen=True)
class Hop:
    """Who answered at `ttl`, which is None where the hop is simply the next one."""

    ttl: int | None
    responders: tuple[str, ...] = ()
    reached: bool | None = None
    """The tool's own verdict on the whole trace."""
    dst: str | None = None
    """In a dialect that names the destination on a hop's line."""
    repeats: bool = False
    """Whether the dialect gives one TTL several lines, and late replies out of order."""
    doubt: str = ""


@dataclass(frozen=True)
class More:
    """Further responders of the hop above."""

    responders: tuple[str, ...]


Event = Start | Remark | Hop | More
NO_ADDRESS = "a hop that shows no address was taken as silent"
