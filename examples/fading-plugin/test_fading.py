from pab_fading import Fading

from pabtool.testing import EstimatorContract


class TestFading(EstimatorContract):
    plugin = Fading
