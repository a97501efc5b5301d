"""Tables whose columns are maturities in months, and can also be looked up as `"10y"`."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from atsmjax.data.maturities import maturity_label, parse_maturity
from atsmjax.errors import DataError


def _in_months(key: Any, labels: pd.Index) -> Any:
    if isinstance(key, list):
        return [_in_months(item, labels) for item in key]
    if isinstance(key, str) and labels.dtype.kind in "ifO" and key not in labels:
        try:
            return months if (months := maturity_label(parse_maturity(key))) in labels else key
        except DataError:
            pass
    return key


class MaturitySeries(pd.Series):
    @property
    def _constructor(self) -> type:
        return MaturitySeries

    @property
    def _constructor_expanddim(self) -> type:
        return MaturityFrame

    def __getitem__(self, key: Any) -> Any:
        return super().__getitem__(_in_months(key, self.index))


class MaturityFrame(pd.DataFrame):
    @property
    def _constructor(self) -> type:
        return MaturityFrame

    @property
    def _constructor_sliced(self) -> type:
        return MaturitySeries

    def __getitem__(self, key: Any) -> Any:
        return super().__getitem__(_in_months(key, self.columns))


def by_maturity(values: Any, index: pd.Index, maturities: Iterable[float]) -> pd.DataFrame:
    labels = [maturity_label(months) for months in maturities]
    whole = all(isinstance(label, int) for label in labels)
    columns = pd.Index(np.array(labels, int if whole else object), name="maturity")
    return MaturityFrame(np.array(values), index=index, columns=columns, copy=False)
