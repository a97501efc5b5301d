"""What every model supplies, and what it may add. Everything above `models/` uses this alone."""

from atsmjax.models.contract.affine import Loadings, Moments
from atsmjax.models.contract.constraints import Chart, Constraint, free
from atsmjax.models.contract.model import Measure, Model, Months, P, State, States
from atsmjax.models.contract.observations import Measurement, Observations
from atsmjax.models.contract.options import ascending, choose, counted
from atsmjax.models.contract.params import Params
from atsmjax.models.contract.reporting import Reporting, reporting_of
from atsmjax.models.contract.search_plan import Objective, SearchPlan, padded, plan
