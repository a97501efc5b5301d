"""What every model supplies, and what it may add. Everything above `models/` uses this alone."""

from atsmjax.models.contract.constraints import Chart, Constraint, free
from atsmjax.models.contract.defaults import Objective, SearchPlan, Wording, padded, plan, wording
from atsmjax.models.contract.expectations import Linear, Loadings, Moments, Outlook, outlook
from atsmjax.models.contract.inferred import Inferred, infer
from atsmjax.models.contract.model import Measure, Model, Months, P, State, States
from atsmjax.models.contract.observations import Measurement, Observations
from atsmjax.models.contract.options import ascending, choose, counted
from atsmjax.models.contract.params import Params
