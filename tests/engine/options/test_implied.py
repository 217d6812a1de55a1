import numpy as np
import pytest

from engine.options.pricing.black import black_values
from engine.options.pricing.implied import implied_std_dev


def random_options(count):
    """From a minute to thirty years, 1% to 300%, and ten deviations either side, on the money included."""
    random = np.random.default_rng(1)
    years, vol = (np.exp(random.uniform(*np.log(ends), count)) for ends in ((1 / 525_600, 30), (0.01, 3)))
    distance = random.uniform(-10, 10, count) * random.choice([0, 1e-3, 0.3, 1], count)
    return 100 * np.exp(distance * vol * np.sqrt(years)), np.sqrt(years), vol, random.random(count) < 0.5


def test_volatility_round_trips_wherever_the_price_determines_it():
    strike, root_years, vol, is_call = random_options(200_000)
    price, _, vega = black_values(100.0, strike, vol * root_years, is_call)
    found = implied_std_dev(price, 100.0, strike, is_call) / root_years
    determined = 4 * np.spacing(price) < 1e-10 * vega * root_years
    assert determined.mean() > 0.85
    assert np.abs(found - vol)[determined].max() < 1e-10


def test_an_option_does_not_depend_on_its_neighbours():
    strike, root_years, vol, is_call = random_options(600)
    price = black_values(100.0, strike, vol * root_years, is_call)[0]
    alone = [implied_std_dev(p, 100.0, k, c) for p, k, c in zip(price, strike, is_call, strict=True)]
    np.testing.assert_array_equal(implied_std_dev(price, 100.0, strike, is_call), alone)


@pytest.mark.parametrize("price", [-1.0, 0.0, 9.0, 10.0, 100.0, 101.0, np.nan, np.inf])
def test_a_price_at_or_outside_its_bounds_has_no_volatility(price):
    assert np.isnan(implied_std_dev(price, 100.0, 90.0, True))


def test_no_deviation_gives_the_intrinsic_value():
    price = black_values(100.0, [90, 100, 110], 0.0, [[True], [False]])[0]
    np.testing.assert_array_equal(price, [[10, 0, 0], [0, 0, 10]])
