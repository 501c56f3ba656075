"""The size of mesh beyond which the simpler plugins give up."""

from pabtool import PabError, Topology


def refuse_large_mesh(topology: Topology) -> None:
    """For a plugin that keeps something for every path, or must look at every path."""
    if topology.large:
        raise PabError(
            f"it cannot work on {len(topology.paths):,} paths; leave it out, or choose fewer pairs "
            "with pab_peers"
        )
