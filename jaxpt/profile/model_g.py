"""Model G, a recalibration and extension of the model of Parmentier et al. 2015.

Model G starts from that paper's T(τ), with coefficients that depend on the planet, its composition
and its star. It then multiplies T(τ) by a fitted line-blanketing factor, which the paper does not
have.

One small neural network gives the albedo. A second gives the band coefficients, a correction to the
Rosseland mean, the adiabat and the blanketing factor. `jaxpt calibrate` trains both by
differentiating through `temperature_profile`.
"""

import itertools
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxpt._cpu import exp, log
from jaxpt.arrays.parameters import AnyArray, Values
from jaxpt.arrays.shipped import load_fit
from jaxpt.constants import SOLAR_C_TO_O, T_SUN, UNMIXED
from jaxpt.profile.adiabat import Adiabat
from jaxpt.profile.budget import EnergyBudget, balance, fourth_root
from jaxpt.profile.coefficients import Coefficients
from jaxpt.profile.march import Tilt
from jaxpt.profile.planet import ProfileInputs

FORMAT_VERSION = 2
TERMS = 8
INPUTS = 11
LIMITED = ("t_eq", "t_int", "gravity", "metallicity", "t_star", "c_to_o", "log10_kzz")

# Each row is the centre and the half-range of one output. The network's value lies between −1 and 1
# and is scaled to that range, so every output stays physical.
_OUTPUTS = np.array(
    [
        *((3.0, 7.0), (-0.5, 6.0), (-3.0, 6.0)),  # ln γv
        *((0.0, 3.0), (0.0, 3.0)),  # ln of the first two bands' shares over the third's
        (0.5, 4.5),  # logit β
        (1.5, 6.0),  # ln(γp − 1)
        *((0.0, 5.0), (0.0, 5.0), (0.0, 5.0), (0.0, 2.5), (0.0, 2.5)),  # the correction to κ_R
        (0.28, 0.14),  # the adiabat's gradient when cold
        (1.0, 0.7),  # 9600 K over the temperature at which it would vanish
        *((0.0, 0.5 / (1 + order / 2)) for order in range(TERMS)),  # the blanketing series
    ]
)
OUTPUTS = len(_OUTPUTS)


class ModelG(NamedTuple):
    """A calibration of model G, which `temperature_profile` takes as its `model`.

    `retrieval.load_calibration` reads one that you made with `jaxpt calibrate`.

    Attributes:
        bands, albedo: The layers of the two neural networks, which give the coefficients and the
            albedo. Each layer is a matrix of weights whose last row is the bias.
        limits: The (low, high) ends of the calibrated irradiation (4f)^¼ T_eq, T_int, gravity,
            metallicity, T_star, C/O and log10 K_zz.
    """

    bands: tuple[AnyArray, ...]
    albedo: tuple[AnyArray, ...]
    limits: AnyArray

    @classmethod
    def from_arrays(cls, arrays: dict[str, np.ndarray]) -> "ModelG":
        """Return the calibration that a dictionary from `arrays` describes."""
        bands, albedo = (
            tuple(arrays[key] for key in sorted(arrays) if key.startswith(name))
            for name in cls._fields[:2]
        )
        return cls(bands, albedo, arrays["limits"])

    @classmethod
    def built_in(cls) -> "ModelG":
        """Return the calibration that ships with jaxpt."""
        return cls.from_arrays(load_fit(__package__, "model_g", FORMAT_VERSION))

    @classmethod
    def untrained(cls, limits: np.ndarray, seed: int = 0) -> "ModelG":
        """Return a model with random weights, whose outputs are near the middle of their ranges."""
        rng = np.random.default_rng(seed)

        def layers(*sizes: int) -> tuple[np.ndarray, ...]:
            pairs = itertools.pairwise(sizes)
            *hidden, last = (rng.normal(0, a**-0.5, (a + 1, b)) for a, b in pairs)
            return (*hidden, 0.03 * last)

        bands, albedo = layers(INPUTS, 64, 64, OUTPUTS), layers(INPUTS, 16, 1)
        albedo[-1][-1] = -2
        return cls(bands, albedo, limits)

    def bond_albedo(self, planet: Values, tio: bool) -> Array:
        """Return the model's own albedo of one planet, whose values are not checked."""
        given: dict = planet
        return evaluate(self, ProfileInputs(**given), tio).budget.albedo

    def arrays(self) -> dict[str, np.ndarray]:
        """Return the named arrays that are stored in this calibration's file."""
        layers = {
            f"{name}{i}": x for name in self._fields[:2] for i, x in enumerate(getattr(self, name))
        }
        named = layers | {"limits": self.limits, "format_version": FORMAT_VERSION}
        return {name: np.asarray(value) for name, value in named.items()}


class Fitted(NamedTuple):
    """Model G's outputs for one planet."""

    budget: EnergyBudget
    coefficients: Coefficients
    tilt: Tilt
    adiabat: Adiabat
    blanketing: Array
    outside: Array  # This is True if the planet is outside the calibrated ranges.


def _squashed(x: Array) -> Array:
    return x * jax.lax.rsqrt(1 + x * x)


def _network(layers: tuple[AnyArray, ...], x: Array) -> Array:
    for index, layer in enumerate(layers):
        weights = jnp.asarray(layer, x.dtype)
        x = jnp.dot(_squashed(x) if index else x, weights[:-1], precision="highest") + weights[-1]
    return x


def _levelled(x: Array, ends: Array, width: float) -> Array:
    """Return x where it lies between `ends`. Beyond them, level off smoothly within `width`."""
    inside = jnp.clip(x, ends[0], ends[1])
    return inside + width * _squashed((x - inside) / width)


def _beyond(values: Array, limits: Array) -> Array:
    slack = 1e-5 * jnp.abs(limits).max(1)
    return (values < limits[:, 0] - slack) | (values > limits[:, 1] + slack)


def _chemistry(planet: ProfileInputs, limits: Array) -> tuple[list[Array], Array]:
    """Return the networks' inputs for C/O and K_zz, and whether either is outside its limits."""
    zero = 0 * planet.t_int
    c_to_o = zero + (SOLAR_C_TO_O if planet.c_to_o is None else planet.c_to_o)
    log10_kzz = zero + (UNMIXED if planet.log10_kzz is None else planet.log10_kzz)
    outside = _beyond(jnp.stack([c_to_o, log10_kzz]), limits)
    carbon = _levelled(log(c_to_o), log(limits[0]), 0.1) - math.log(SOLAR_C_TO_O)
    mixed = jax.nn.sigmoid(log10_kzz + 4)  # Very weak mixing tends to chemical equilibrium.
    mixing = mixed * (_levelled(log10_kzz, limits[1], 1.0) - 6) / 4
    # Hot gas loses its water within a few hundredths of C/O = 0.9.
    dry = jax.nn.sigmoid(20 * (carbon - 0.5))
    inputs = [1.5 * carbon, 2 * dry, mixed, mixing]
    return inputs, outside[0] | outside[1] & (log10_kzz > UNMIXED)


def evaluate(model: ModelG, planet: ProfileInputs, tio: bool) -> Fitted:
    """Return model G's outputs for one planet, whose input is already checked."""
    limits, zero = jnp.asarray(model.limits, planet.t_int.dtype), 0 * planet.t_int
    metallicity = zero + (0 if planet.metallicity is None else planet.metallicity)
    t_star = zero + (T_SUN if planet.t_star is None else planet.t_star)
    irradiation = planet.t_eq * fourth_root(4 * planet.redistribution + 1e-30)
    values = jnp.stack([irradiation, planet.t_int, planet.gravity, metallicity, t_star])
    beyond = _beyond(values, limits[:5])
    gases, outside = _chemistry(planet, limits[5:])
    outside |= beyond[:4].any() | beyond[4] & (irradiation > 0)
    inner, gravity, star = (
        _levelled(log(values[i] + 1e-3), log(limits[i]), 0.1) for i in (1, 2, 4)
    )
    metals = _levelled(metallicity, limits[3], 0.1)

    def inputs(t_outer: Array) -> Array:
        outer = _levelled(t_outer, limits[0] * jnp.arange(2), 100.0) ** 4
        log_t_eff = 0.25 * log(exp(4 * inner) + outer)
        lit = outer * exp(-4 * log_t_eff)
        # TiO and VO are gases only where some layer is hotter than about 1800 K.
        fade = tio * jax.nn.sigmoid(10 * (log_t_eff - math.log(1500)))
        scaled = ((log_t_eff - 6.6) * 1.5, inner - 5.9, 2 * lit - 1, (gravity - 3.7) / 1.5)
        colour = 3 * (star - math.log(T_SUN)) * jnp.sqrt(lit + 0.01)
        return jnp.stack([*scaled, metals / 1.3, colour, 2 * fade, *gases])

    budget = balance(
        planet, lambda *_: jax.nn.sigmoid(_network(model.albedo, inputs(irradiation))[0])
    )
    outputs = _squashed(_network(model.bands, inputs(budget.t_mu)))
    centre, reach = jnp.asarray(_OUTPUTS.T, zero.dtype)
    x = centre + reach * outputs
    shares = exp(jnp.append(x[3:5], zero))
    bands = Coefficients(exp(x[:3]), jax.nn.sigmoid(x[5]), 1 + exp(x[6]), shares / shares.sum())
    return Fitted(
        budget=budget,
        coefficients=bands,
        tilt=Tilt(*x[7:12]),
        adiabat=Adiabat(x[12], 9600 / x[13]),
        blanketing=x[14:],
        outside=outside,
    )


_MIDDLE = 0.01  # The series has its finest resolution around this optical depth.
# The correction fades out beyond this optical depth, where radiation diffuses and only the
# Rosseland mean matters.
_DEEPEST = 100.0


def blanketing(series: Float[Array, " terms"], optical_depth: Array) -> Array:
    """Return the factor on the temperature at the given Rosseland optical depths.

    Its logarithm is a Chebyshev series in a function of τ^¼, with the coefficients `series`.
    """
    root = jnp.sqrt(jnp.sqrt(optical_depth * (1 / _MIDDLE) + 1e-12))
    x = (root - 1) / (root + 1)
    following = after = jnp.zeros_like(x)
    for term in reversed(jnp.unstack(series)):  # Clenshaw's recurrence
        following, after = term + 2 * x * following - after, following
    return exp((following - x * after) / (1 + optical_depth * (1 / _DEEPEST)))
