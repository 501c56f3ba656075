"""The contracts fail for the mistakes that they are there to catch."""

import numpy as np
import pytest

from pab_plugins.estimators.kalman import Kalman
from pab_plugins.samplers.width import Width
from pabtool import Context, Estimator, PabError, Probe, Sampler, Validator
from pabtool.inference import steady_flow
from pabtool.inference.likelihood import log_likelihood
from pabtool.records import Failure
from pabtool.testing import (
    EstimatorContract,
    SamplerContract,
    SpareEstimatorContract,
    SpareSamplerContract,
    ValidatorContract,
)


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


class ForgetsItsClock(Kalman):
    def checkpoint(self):
        return {"mean": self._mean, "variance": self._variance}

    def restore(self, checkpoint):
        self._mean, self._variance = checkpoint["mean"], checkpoint["variance"]


class StartsAfresh(Kalman):
    def extend(self, topology):
        self.__init__(Context(topology, self.settings, self.rates, self.rng, self.options))
        return True


class Hopeful(Deaf):
    questions = ("spare",)

    def flow_success(self, paths, beliefs):
        return np.ones_like(beliefs)


class Greedy(Sampler):
    name = "faulty"
    questions = ("spare",)

    def choose(self, estimator, allowed, time):
        return None if time % 10 > 1 else steady_flow(0, 25, 1.0)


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
        (EstimatorContract, ForgetsItsClock, "a_restored_checkpoint_goes_on_as_the_original_does"),
        (EstimatorContract, StartsAfresh, "takes_in_a_new_host_or_declines"),
        (SpareEstimatorContract, Hopeful, "the_safe_rate_is_one_that_the_path_carries"),
        (SpareSamplerContract, Greedy, "keeps_to_a_small_share_of_a_link_whatever_the_budget"),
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
