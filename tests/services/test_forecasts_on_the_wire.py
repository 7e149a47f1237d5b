"""A cohort under any forecaster gives the same inputs on the far side of an RPC."""

from dataclasses import replace

import numpy as np
import pytest

from invevolve.cohort import Cohort
from invevolve.errors import InputError
from invevolve.forecasters.choices import fit_forecasters
from invevolve.forecasters.signals import signals_of
from invevolve.stockouts.true_demand import with_true_demand
from invevolve_services.v1 import cohort_pb2
from invevolve_services.wire.checks import check_cohort
from invevolve_services.wire.codec import decode, encode
from tests.cohorts import seasonal, with_given_forecast


@pytest.mark.parametrize("name", ["plain", "blend"])
def test_forecasts_survive_the_wire_and_short_ones_are_refused(name):
    sales, _ = with_true_demand(with_given_forecast(seasonal("week")), infer=False)
    sent = fit_forecasters(replace(sales, holidays="US")).cohorts[name]
    received = decode(encode(sent, cohort_pb2.Cohort()), Cohort, "cohort")
    check_cohort(received, "cohort")
    days = np.arange(sent.periods + 1)
    np.testing.assert_array_equal(*(signals_of(c).spread.known(days, 3) for c in (sent, received)))
    np.testing.assert_array_equal(
        *(signals_of(c).quantile("quantile_90") for c in (sent, received))
    )
    model = received.models[-1]
    with pytest.raises(InputError, match="needs a row per SKU"):
        check_cohort(replace(received, models=(replace(model, season=model.season[:2]),)), "cohort")
