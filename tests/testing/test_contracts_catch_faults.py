"""The contracts fail for the mistakes that they are there to catch."""

import numpy as np
import pytest

from pab_plugins.samplers.width import Width
from pabtool import Estimator, PabError, Probe, Sampler, Validator
from pabtool.inference.likelihood import log_likelihood
from pabtool.records import Failure
from pabtool.testing import EstimatorContract, SamplerContract, ValidatorContract


class Deaf(Estimator):
    name = "faulty"

    def update(self, measurement):
        pass

    def beliefs(self, paths, time):
        return np.full((len(paths), len(self.rates)), 1 / len(self.rates))


class Unnormalised(Deaf):
    def beliefs(self, paths, time):
        return 2 * super().beliefs(paths, time)


class DrawsWhenAsked(Deaf):
    def beliefs(self, paths, time):
        return self.rng.dirichlet(np.ones(len(self.rates)), len(paths))


class OwnRandomness(Deaf):
    def beliefs(self, paths, time):
        return np.random.default_rng().dirichlet(np.ones(len(self.rates)), len(paths))


class Underflows(Deaf):
    product = 1.0

    def update(self, measurement):
        self.product *= np.exp(log_likelihood(measurement, self.rates, self.settings))

    def beliefs(self, paths, time):
        with np.errstate(invalid="ignore"):
            return np.tile(self.product / self.product.sum(), (len(paths), 1))


class IgnoresTheMask(Width):
    def choose(self, estimator, allowed, time):
        return super().choose(estimator, np.ones_like(allowed), time)


class FirstPathOnly(Sampler):
    name = "faulty"

    def choose(self, estimator, allowed, time):
        return Probe(int(allowed.argmax()), 1, 100)


class Teaches(Validator):
    name = "faulty"
    sends_trains = True

    def after_slice(self, session):
        for estimator in session.estimators.values():
            for _ in range(10):
                estimator.update(session.send_train(0, 35.0))


class NeverGivesUp(Teaches):
    def after_slice(self, session):
        while not hasattr(session.send_train(0, 10.0), "z"):
            pass


@pytest.mark.parametrize(
    ("contract", "plugin", "test"),
    [
        (EstimatorContract, Deaf, "learns_from_evidence"),
        (EstimatorContract, Unnormalised, "answers_before_any_measurement"),
        (EstimatorContract, DrawsWhenAsked, "questions_do_not_change_later_answers"),
        (EstimatorContract, OwnRandomness, "the_same_seed_gives_the_same_beliefs"),
        (EstimatorContract, Underflows, "survives_contradictory_evidence"),
        (SamplerContract, FirstPathOnly, "starves_no_path"),
        (SamplerContract, FirstPathOnly, "sends_no_chirp_in_train_mode"),
        (ValidatorContract, Teaches, "leaves_the_estimators_alone"),
    ],
)
def test_a_fault_fails_its_test(contract, plugin, test):
    with pytest.raises(AssertionError):
        getattr(type("Test", (contract,), {"plugin": plugin})(), f"test_{test}")()


def test_a_sampler_that_ignores_the_mask():
    with pytest.raises(AssertionError, match="not allowed"):
        contract = type("Test", (SamplerContract,), {"plugin": IgnoresTheMask})()
        contract.test_chooses_only_allowed_paths([0])


def test_a_validator_that_never_gives_up():
    with pytest.raises(PabError, match="give up"):
        contract = type("Test", (ValidatorContract,), {"plugin": NeverGivesUp})()
        contract.test_a_failed_train_is_no_trial(Failure("void", "stalled"))
