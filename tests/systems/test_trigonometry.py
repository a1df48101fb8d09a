"""The cosines and sines that replace NumPy's and JAX's own."""

import jax
import numpy as np

from sync_gym._lanes.trigonometry import cos_sin


def test_compiled_cosines_and_sines_are_numpys_wherever_they_stand():
    rng = np.random.default_rng(0)
    angles = np.append(rng.normal(size=997) * 10.0 ** rng.integers(-3, 12, 997), [0, np.nan, 1e300])
    np.testing.assert_allclose(cos_sin(angles), [np.cos(angles), np.sin(angles)], rtol=0, atol=1e-15)
    np.testing.assert_array_equal(cos_sin(angles[3:]), np.array(cos_sin(angles))[:, 3:])


def test_the_series_in_jax_gives_numpys_values_and_slopes():
    rng = np.random.default_rng(0)
    angles = np.append(rng.normal(size=500) * 10.0 ** rng.integers(-3, 8, 500), np.arange(-8, 9) * np.pi / 2)
    with jax.enable_x64(True):
        values, slopes = np.array(jax.jvp(cos_sin, [jax.numpy.array(angles)], [np.ones(len(angles))]))
        lost = np.hypot(*np.array(cos_sin(jax.numpy.array([1e17, -1e300, np.inf, np.nan]))))
    np.testing.assert_allclose(values, [np.cos(angles), np.sin(angles)], rtol=0, atol=1e-14)
    np.testing.assert_allclose(slopes, [-np.sin(angles), np.cos(angles)], rtol=0, atol=1e-14)
    np.testing.assert_allclose(lost, [1, 1, np.nan, np.nan])
