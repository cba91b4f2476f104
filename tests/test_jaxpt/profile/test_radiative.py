import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest

import jaxpt
from support import against_depth, reference, worst

TAU = np.append(0, np.geomspace(1e-6, 1e5, 23))


def published(tau, t_int, t_mu, mu, gamma_v, beta, gamma_p):
    """Equation 76 of Parmentier & Guillot 2014 as printed, in enough digits to survive it."""
    beta, gp, v = mp.mpf(beta), mp.mpf(gamma_p), mp.mpf(gamma_v) / mu
    x = (gp - 1) / (2 * beta * (1 - beta))
    ratio = 1 + x + mp.sqrt(x * x + 2 * x)
    g1 = beta + ratio * (1 - beta)
    g2 = g1 / ratio
    s, p = g1 + g2, g1 * g2
    k = p * mp.sqrt(3 / gp)
    (k1, k2), (v1, v2) = ([g * g * mp.log(1 + z / g) for g in (g1, g2)] for z in (k, v))
    a = (k1 + k2 - s * k + k * k * gp * (s - 2) / ((gp - 1) * s)) / 3
    b = 1 / (p * (k1 - k2) / (3 * (g1 - g2)) - p * p / mp.sqrt(3 * gp) + p**3 / ((gp - 1) * s))
    big_b = -p * p * b / (3 * gp)
    q, n = (3 * g1**2 - v * v) * (3 * g2**2 - v * v), gp * v * v * (v * v - k * k)
    g = p * (q * (1 - (v1 - v2) / (v * (g1 - g2))) + 3 * s * v**3) / n
    h = (q * (s - (v1 + v2) / v) - 3 * v * (6 * p * p - v * v * (g1**2 + g2**2))) / n
    inner = tau + (s / p + a * b) / 3 + big_b * mp.exp(-k * tau)
    outer = (h - a * b * g) / 3 - big_b * g * mp.exp(-k * tau) + q * v / (3 * n) * mp.exp(-v * tau)
    return float((0.75 * (t_int**4 * inner + t_mu**4 * outer)) ** 0.25)


def ours(gamma_v, beta, gamma_p):
    coefficients = jaxpt.Coefficients(gamma_v, beta, gamma_p)
    return jaxpt.radiative_temperature(TAU, t_int=100, t_mu=1500, mu=1, coefficients=coefficients)


def resonant(beta, gamma_p):
    gamma_1, gamma_2 = jaxpt.profile.radiative.thermal_bands(beta, gamma_p)
    return float(gamma_1 * gamma_2 * np.sqrt(3 / gamma_p))


def test_matches_the_reference(precision):
    table = reference("closed_form")
    for case in table["cases"]:
        values = against_depth(jaxpt.radiative_temperature, table["tau"], case["inputs"])
        assert values.dtype == precision
        assert worst(values, case["temperature"]) < (1e-8 if precision == "float64" else 1e-3)


def test_is_accurate_where_the_published_form_cancels(precision):
    gaps = [0, 1e-12, -1e-7, 1e-4, -0.0099, 0.0101, 0.1]
    cases = [(resonant(0.84, gp) * (1 + gap), 0.84, gp) for gp in (1.001, 3, 200) for gap in gaps]
    cases += [(v, 0.7, 1 + excess) for v in (1e-9, 0.3, 3**0.5, 500) for excess in (1e-14, 1e-6)]
    cases += [(1e-12, 0.5, 30), (1e4, 0.02, 1e3), (1e-3, 0.99, 1e3)]
    for case in cases:
        with mp.workdps(120):
            truth = [published(mp.mpf(tau), 100, 1500, 1, *case) for tau in TAU]
        assert worst(ours(*case), truth) < (1e-8 if precision == "float64" else 1e-3), case


def test_grey_limit():
    v = 0.4
    constant = 2 / 3 + 2 / v - 2 / v**2 + 2 * np.log1p(v) * (1 / v**3 - 1 / (3 * v))
    outer = constant + (v / 3 - 1 / v) * np.exp(-v * TAU)
    truth = (0.75 * (100**4 * (TAU + 2 / 3) + 1500**4 * outer)) ** 0.25
    assert worst(ours(v, 0.84, 1.0), truth) < 1e-10


@pytest.mark.integration
@pytest.mark.parametrize("point", [(0.4, 0.84, 1.0), (None, 0.84, 5.0), (1e-8, 0.84, 5.0)])
def test_gradient_at_the_singular_points(point):
    x = np.array([point[0] or resonant(*point[1:]), *point[1:]])
    scaled = jax.jit(lambda y: ours(*(x * y)))
    forward = jax.jacfwd(scaled)(np.ones(3))
    step = 1e-7
    finite = np.transpose([(scaled(1 + step * e) - scaled(np.ones(3))) / step for e in np.eye(3)])
    np.testing.assert_allclose(forward, finite, rtol=2e-3, atol=0.1)
    assert jnp.isfinite(forward).all()


def test_any_number_of_bands():
    def at(gamma_v, beta_v=None):
        bands = jaxpt.Coefficients(gamma_v, 0.8, 4.0, beta_v)
        return jaxpt.radiative_temperature(TAU, t_int=0, t_mu=900, coefficients=bands)

    strengths, shares = np.geomspace(0.01, 100, 5), np.arange(1, 6) / 15
    parts = sum(share * at(gamma) ** 4 for gamma, share in zip(strengths, shares, strict=True))
    assert worst(at(strengths, shares) ** 4, parts) < 1e-10
    with pytest.raises(ValueError, match="sum of beta_v"):
        at([1, 2], [0.5, 0.6])
