"""The paper's two block-based estimators, which take the PAB to be constant."""

from pab_plugins.limits import refuse_large_mesh
from pabtool import Context, Estimator, SliceEstimator, hookimpl
from pabtool.inference import uniform_priors


class Block(SliceEstimator):
    """The paper's BB: every measurement so far counts the same."""

    name = "bb"

    def __init__(self, context: Context) -> None:
        refuse_large_mesh(context.topology)
        super().__init__(context)


class RestartedBlock(Block):
    """The paper's BB-R: only the measurements of the latest slice count."""

    name = "bb-r"

    def next_slice(self) -> None:
        self.graph.restart(uniform_priors(self.topology, self.rates))


@hookimpl
def pabtool_estimators() -> list[type[Estimator]]:
    return [Block, RestartedBlock]
