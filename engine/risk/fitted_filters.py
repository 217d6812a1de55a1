"""What one model keeps of a symbol from its first fit on."""

import numpy as np

from engine.base.ragged import RaggedStore
from engine.models.base import Filters, Model
from engine.risk.mixtures import SYMMETRIC, TABLE_SIZE
from engine.risk.quantile_curves import KNOT_COUNT


class FittedFilters(RaggedStore):
    """One model's parameters, filter state and quantile tables, for only the symbols that have a fit.

    The columns are indexed by `starts[row]`, which is also the row that the model's own methods take.
    """

    def __init__(self, model: Model, long_horizons: int) -> None:
        super().__init__(1)
        self.params = self.ragged("params", np.nan, (len(model.parameter_names),))
        self.state = self.ragged("state", 0, (model.state_size,), model.state_dtype)
        self.keys = self.ragged("keys", 0, dtype=np.uint64)
        self.curves = self.ragged("curves", np.nan, (long_horizons, KNOT_COUNT))
        self.draws_its_scale = model.mixture(self.filters, np.empty(0, np.int64)) is not None
        self.is_mixture = self.draws_its_scale and model.dist in SYMMETRIC
        self.tables = self.ragged("tables", np.nan, (TABLE_SIZE if self.is_mixture else 0,))

    @property
    def filters(self) -> Filters:
        return Filters(self.params, self.state, self.keys)
