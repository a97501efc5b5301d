import itertools

import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest

from atsmjax.numerics.bessel import log_ive

WIDE = list(
    itertools.product([0, 1e-3, 0.5, 3.7, 40, 1e3, 1e5], [1e-8, 1e-3, 1, 12, 60, 2e3, 1e5, 1e7])
)
SWITCH = [
    (r * np.sin(angle), r * np.cos(angle))
    for r in (25 - 1e-9, 25 + 1e-9)
    for angle in (0, 0.1, 0.5, 0.9, 1.3, 1.57)
]
NEGATIVE = [(-0.5, 0.1), (-0.9, 10), (-0.5, 30)]


def exact(v, z):
    """log I − z. mpmath's series is too slow when both are large; Poisson's integral is not."""
    if v < 500 or z < 500:
        return mp.log(mp.besseli(v, z)) - z
    a = v - 0.5
    peak = (mp.hypot(a, z) - a) / z
    width = (1 - peak**2) / mp.sqrt(2 * a * (1 + peak**2))

    def exponent(t):
        return a * mp.log(1 - t * t) + z * (t - 1)

    top = exponent(peak)
    knots = [peak + k * width for k in (-20, -6, 0, 6, 20)]
    area = mp.quad(lambda t: mp.exp(exponent(t) - top), knots, method="gauss-legendre")
    return v * mp.log(z / 2) - mp.loggamma(v + 0.5) - mp.log(mp.pi) / 2 + top + mp.log(area)


def reference(v, z):
    with mp.workdps(40):
        v, z, h = mp.mpf(v), mp.mpf(z), mp.mpf("1e-12")
        by_v = (exact(v + h, z) - exact(v - h, z)) / (2 * h)
        by_z = (exact(v, z * (1 + h)) - exact(v, z * (1 - h))) / (2 * h * z)
        return [float(x) for x in (exact(v, z), by_v, by_z)]


value_and_slopes = jax.jit(jax.value_and_grad(log_ive, argnums=(0, 1)))


@pytest.mark.parametrize("points", [WIDE, SWITCH, NEGATIVE], ids=["wide", "switch", "negative"])
def test_value_and_first_derivatives_match_mpmath(points):
    for v, z in points:
        value, slopes = value_and_slopes(float(v), float(z))
        np.testing.assert_allclose(
            [value, *slopes], reference(v, z), rtol=1e-10, atol=1e-13, err_msg=f"at {v}, {z}"
        )


def test_second_derivatives_match_mpmath():
    # Squaring makes the Hessian depend on the derivative of the value, not only of the slopes.
    hessian = jax.jit(jax.hessian(lambda x: log_ive(x[0], x[1]) ** 2))
    for point in [
        (0, 1e-3),
        (0, 2),
        (0, 24.99),
        (0, 25.01),
        (0.7, 9),
        (20, 14),
        (20, 16),
        (3, 1e4),
    ]:
        with mp.workdps(30):
            vv, vz, zz = (
                float(mp.diff(lambda v, z: exact(v, z) ** 2, point, n, h=mp.mpf("1e-10")))
                for n in [(2, 0), (1, 1), (0, 2)]
            )
        np.testing.assert_allclose(
            hessian(jnp.array(point, float)), [[vv, vz], [vz, zz]], rtol=1e-8, atol=1e-14
        )
    assert all(np.isfinite(hessian(jnp.array(point, float))).all() for point in WIDE)


def test_gradients_sum_over_broadcast_axes():
    v, z = jnp.array([[0.0], [30.0]]), jnp.array([0.5, 8.0, 90.0])
    by_v = jax.jit(jax.grad(lambda v: log_ive(v, z).sum()))(v)
    expected = [[sum(reference(float(a), float(b))[1] for b in z)] for a in v[:, 0]]
    np.testing.assert_allclose(by_v, expected, rtol=1e-10)
