"""Why an estimate was revised between two vintages."""

from atsmjax.errors import ModelError
from atsmjax.numerics.threads import one_blas_thread
from atsmjax.results.fit import Fit, core_of
from atsmjax.results.suite.premium import Premium, pool_of
from atsmjax.results.vintages import Revisions, Vintage, compare_vintages


@one_blas_thread()
def revisions(old: Fit | Premium, new: Fit | Premium) -> Revisions:
    """Split the revision of a term premium into new data, new parameters and new weights.

    The steps are taken in that order: the old estimates are applied to the new data, then each
    model takes its new parameters, and last the weights and the list of models change.

    Args:
        old: the earlier vintage, a fit or a suite.
        new: the later one, of the same kind. It needs the yields that `old` was fitted to.
    """
    if isinstance(old, Fit) and isinstance(new, Fit):
        return compare_vintages(Vintage.of_fit(core_of(old)), Vintage.of_fit(core_of(new)))
    if isinstance(old, Premium) and isinstance(new, Premium):
        return compare_vintages(Vintage.of_suite(pool_of(old)), Vintage.of_suite(pool_of(new)))
    raise ModelError(
        f"revisions takes two fits or two suites, not a {type(old).__name__} and a "
        f"{type(new).__name__}. Open saved ones with `atsm.load`."
    )
