"""The interface of a family that can take an EM step without simulation."""

import abc
from typing import Any

from atsmjax.models.contract.model import Model
from atsmjax.models.contract.params import Params


class IteratedModel(Model):
    """List "em" in `methods`, and the estimator iterates `em_step` from each of the `starts`."""

    @abc.abstractmethod
    def em_step(self, params: Any, y: Any) -> Params:
        """On the search form: the parameters after one E step and one full or partial M step.

        It may neglect a small part of the likelihood, such as the law of the first state. EM
        stops when a step no longer gains, and a direct climb then verifies the maximum.
        """
