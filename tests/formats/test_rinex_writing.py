import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from formats.rinex.navigation import parse_navigation, read_navigation
from formats.rinex.writing import fixed_point, navigation_file


@given(st.lists(st.integers(-(10**12) + 1, 10**13 - 1) | st.integers(-2000, 2000), min_size=1))
def test_fixed_point_writes_what_python_writes(thousandths):
    values = np.array(thousandths) / 1000
    assert fixed_point(values, 14, 3).tobytes().decode() == "".join(f"{value:14.3f}" for value in values)


def test_fixed_point_leaves_nan_blank_and_drops_the_sign_of_zero():
    assert fixed_point(np.array([np.nan, -0.0001]), 6, 3).tobytes() == b"       0.000"


@pytest.mark.parametrize("value", [1e10, -1e9])
def test_fixed_point_never_cuts_digits(value):
    with pytest.raises(ValueError, match="does not fit"):
        fixed_point(np.array([value]), 14, 3)


def test_real_navigation_survives_writing(data):
    real = read_navigation(data / "nl-2021-001" / "CBW100NLD_R_20210010000_01D_MN.rnx")
    real = real.merged(read_navigation(data / "nl-2021-001" / "dlf10010.21g"))
    again = parse_navigation(navigation_file(real, []), "again")
    assert np.array_equal(again.kepler, real.kepler)
    assert np.array_equal(again.glonass, real.glonass)
    assert np.array_equal(again.klobuchar, real.klobuchar)
