import numpy as np
import pytest

import jaxform as jf


@pytest.mark.parametrize(("degree", "order"), [(2, 0), (5, 3), (8, 8)])
def test_an_unrolled_field_is_the_same_field(degree, order):
    field = jf.environment.GravityField.egm2008(degree, order)
    sky = jf.environment.Sky("2030-03-15T06:00:00Z", 3600)
    point = np.array(100.0), *np.array([[4e6, -3e6, 4.5e6], [0.0, 0.0, 0.0]])
    looped, unrolled = (
        np.asarray(jf.forces.SphericalHarmonics(field, sky, unrolled=choice)(*point))
        for choice in (False, True)
    )
    assert unrolled == pytest.approx(looped, rel=0, abs=1e-14)
