"""The chemical equilibrium of hydrogen, carbon, nitrogen and oxygen, by Newton's method.

Water and the hydrocarbons change by orders of magnitude within 0.01 in C/O, at a C/O that depends
on the temperature. No table of a practical size resolves that step, so the equilibrium is solved at
each level.

Pressures are in bar. The five unknowns are the natural logarithms of the partial pressures of the
`BASIS` gases, and of n, the pressure that the hydrogen would have if it were all atomic.
"""

import math
import re
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxpt._cpu import small_product, softplus

ELEMENTS = ("H", "O", "C", "N")
BASIS = ("H2", "H2O", "CH4", "N2")
GASES = (
    *BASIS,
    *("H", "OH", "O", "CO", "CO2", "CH3", "CH2", "CH", "C", "C2H2", "C2H4", "C2H", "C2"),
    *("C3", "NH3", "NH2", "N", "HCN", "HNC", "CN"),
)


def _count(gas: str, element: str) -> int:
    return sum(int(n or 1) for n in re.findall(rf"{element}(\d*)", gas))


ATOMS = np.array([[_count(gas, element) for gas in GASES] for element in ELEMENTS], float)
# These are the exponents of the basis gases in each gas's law of mass action.
POWERS = np.linalg.solve(ATOMS[:, :4], ATOMS)

# These are protosolar abundances per hydrogen atom (Lodders, Palme & Gail 2009).
HELIUM, NEON, NITROGEN, SULPHUR = 0.0968, 1.26e-4, 8.17e-5, 1.62e-5
CARBON_AND_OXYGEN, SILICON, _REFRACTORY = 8.841e-4, 3.85e-5, 1.11e-4

_LN10 = math.log(10)
# The limits on Newton's steps shrink, which ends any cycle. A second round serves the few levels
# that the first left far from the solution.
_SHRINKING = (12, 12, 12, 8, 8, 6, 5, 4, 3, 3, *[2] * 6, *[1] * 8, *(0.5 * 0.75 ** np.arange(16)))
_LONGEST_STEPS = _SHRINKING * 2
# This floor on ln of a fraction of the pressure keeps the fraction's square root in float32's
# range.
_FAINTEST = -75.0


class Held(NamedTuple):
    """A fit to the O or C that is bound to other elements, as a sum of sigmoids of `features`."""

    heights: Float[Array, " steps"]  # These are in atoms per silicon atom.
    slopes: Float[Array, "steps features"]

    def __call__(self, features: Array) -> tuple[Array, Array]:
        """Return the bound amount at each level, and its derivatives by (feature, level)."""
        step = jax.nn.sigmoid(small_product(self.slopes, features))
        rising = self.heights[:, None] * step * (1 - step)
        return (self.heights[:, None] * step).sum(0), small_product(self.slopes.T, rising)


class Conditions(NamedTuple):
    """The inputs that determine the equilibrium. The levels are on the last axis."""

    log_constants: Float[Array, "gases levels"]
    log_pressure: Array
    temperature: Array
    metallicity: Array
    c_to_o: Array
    oxygen: Held  # This oxygen is bound in silicates and SiO.
    carbon: Held  # This carbon is bound in carbides and CS.

    @property
    def totals(self) -> tuple[Array, Array, Array]:
        """The numbers of O, C and N atoms per hydrogen atom. C + O does not depend on C/O."""
        metals = jnp.exp(_LN10 * self.metallicity)
        oxygen = CARBON_AND_OXYGEN * metals / (1 + self.c_to_o)
        return oxygen, oxygen * self.c_to_o, NITROGEN * metals

    @property
    def solid(self) -> Array:
        """A step that is about 1 where silicates condense (Visscher et al. 2010), and else 0."""
        onset = 6.26 - 0.35 / _LN10 * self.log_pressure - 0.7 * self.metallicity
        return jax.nn.sigmoid(3 * (1e4 / self.temperature - onset))

    @property
    def bystanders(self) -> Array:
        """The number of gas particles outside this network, such as He, per hydrogen atom."""
        metals = jnp.exp(_LN10 * self.metallicity)
        return HELIUM + metals * (NEON + SULPHUR + _REFRACTORY * (1 - self.solid))


def features(unknowns: Array, temperature: Array, metallicity: Array, c_to_o: Array) -> Array:
    """Return the inputs of the fits for the other elements, by (feature, level).

    They are the logarithms of the pressures of H2, H2O, CH4 and the metals, then 1/T, terms in
    [M/H] and C/O, and a constant. The bulk composition is included because it decides which solids
    have already rained out.
    """
    hydrogen, water, methane, _, nuclei = unknowns
    coldness = 1e4 / jnp.maximum(temperature, 300)
    turns = (jnp.tanh((c_to_o - at) / width) for at, width in ((0.85, 0.08), (1.0, 0.1)))
    bulk = (0 * coldness + jnp.asarray(x) for x in (metallicity, c_to_o, *turns, 1.0))
    return jnp.stack([hydrogen, water, methane, nuclei + _LN10 * metallicity, coldness, *bulk])


def log_pressures(unknowns: Array, log_constants: Array) -> Array:
    """Return ln of every gas's partial pressure in bar, by (gas, level)."""
    powers = jnp.asarray(POWERS, unknowns.dtype)
    return log_constants + small_product(powers.T, unknowns[:4])


def _rows() -> np.ndarray:
    """Return the weights of the sums over gases that the conservation equations need.

    CO counts towards neither the oxygen excess nor the carbon excess, so its large abundance
    cancels exactly.
    """
    hydrogen, oxygen, carbon, nitrogen = ATOMS
    excesses = np.maximum(oxygen - carbon, 0), np.maximum(carbon - oxygen, 0)
    return np.array([np.ones_like(oxygen), hydrogen, *excesses, oxygen + carbon, nitrogen])


def _misfit(unknowns: Array, given: Conditions) -> tuple[Array, Array]:
    """Return five residuals that vanish in equilibrium, and their Jacobian.

    Each residual is the logarithm of a ratio. The Jacobian has the axes (row, unknown, level).
    """
    nuclei, dtype = unknowns[4], unknowns.dtype
    logs = log_pressures(unknowns, given.log_constants) - nuclei[None]
    amounts = jnp.exp(jnp.clip(logs, _FAINTEST, 60))
    # Each sum is stacked with its derivatives with respect to the five unknowns.
    slopes = np.vstack([np.ones(len(GASES)), POWERS, -np.ones(len(GASES))])
    matrix = jnp.asarray(_rows()[:, None] * slopes[None], dtype)
    every, hydrogen, oxygen, carbon, both, nitrogen = small_product(matrix, amounts)

    def constant(value: Array) -> Array:
        return jnp.pad((value + 0 * nuclei)[None], [(0, 5), (0, 0)])

    def held(fit: Held) -> Array:
        value, slope = fit(features(unknowns, given.temperature, given.metallicity, given.c_to_o))
        rows = jnp.stack([value, *slope[:3], 0 * value, slope[3]])
        return SILICON * jnp.exp(_LN10 * given.metallicity) * rows

    all_oxygen, all_carbon, all_nitrogen = given.totals
    in_rock, in_carbides, surplus = held(given.oxygen), held(given.carbon), all_oxygen - all_carbon
    surplus_of = (constant(jnp.where(surplus * sign > 0, surplus * sign, 0)) for sign in (-1, 1))
    left, right = (
        x + y + z
        for x, y, z in zip((oxygen, carbon), (in_rock, in_carbides), surplus_of, strict=True)
    )
    scale = constant(nuclei - given.log_pressure) + np.eye(6, 1, -5, dtype)
    sums = [hydrogen, left, right, both + in_rock + in_carbides, nitrogen]
    totals = jnp.stack([*sums, every + constant(given.bystanders)])
    # One logarithm of the stacked sums compiles to far less code than one for each sum.
    ln = jnp.concatenate([jnp.log(totals[:, :1]), totals[:, 1:] / totals[:, :1]], 1)
    of_metals = (constant(jnp.log(x)) for x in (all_oxygen + all_carbon, all_nitrogen))
    rows = jnp.stack([ln[0], ln[1] - ln[2], *map(jnp.subtract, ln[3:5], of_metals), ln[5] + scale])
    return rows[:, 0], rows[:, 1:]


def _solved(matrix: Array, vector: Array) -> tuple[Array, Array]:
    """Solve each level's linear system by Gauss–Jordan elimination, and give its determinant.

    There is no pivoting, because the diagonal never vanishes here.
    """
    size = len(matrix)
    eye = jnp.eye(size, dtype=matrix.dtype)[:, :, None]
    both = jnp.concatenate([matrix, eye + 0 * matrix], 1)

    determinant = jnp.ones_like(vector[0])
    for index in range(size):
        determinant *= both[index, index]
        row = both[index] / both[index, index][None]
        both -= (both[:, index] - eye[index])[:, None] * row[None]
    return (both[:, size:] * vector[None]).sum(1), determinant


def _guess(given: Conditions) -> Array:
    """Return starting values for the unknowns.

    They are close to the solution when H2O, CH4, CO, N2 and NH3 are trace gases in hydrogen.
    """
    constant = dict(zip(GASES, given.log_constants, strict=True))
    log_pressure, (oxygen, carbon, nitrogen) = given.log_pressure, given.totals
    split = constant["H"] - 0.5 * log_pressure
    atoms = math.log(2) - softplus(0.5 * softplus(math.log(4) - 2 * split))
    hydrogen = log_pressure + 2 * (atoms - split) - 0.2
    nuclei = log_pressure + jnp.log(1.67 - 0.76 * jnp.exp(atoms))

    # This estimates ln of the pressure of each group of gases, at unit pressure of its basis gas.
    groups = ("H2O OH O", "CH4 CH3 C", "CO CO CO", "C2H2 C2H C2", "NH3 N N")
    index = np.array([[GASES.index(gas) for gas in group.split()] for group in groups])
    logs = (
        given.log_constants[index]
        + jnp.asarray(POWERS[0, index], hydrogen.dtype)[..., None] * hydrogen[None, None]
    )
    wet, sooty, oxide, paired, ammonia = logs.max(1)
    oxygen -= (
        SILICON
        * jnp.exp(_LN10 * given.metallicity)
        * (1 + 2.2 * given.solid * (given.c_to_o < 0.8))
    )
    # The two excesses differ by O − C, and their product is set by the CO.
    tight = oxide - wet - sooty + nuclei
    minor, gap = (
        jnp.log(jnp.minimum(oxygen, carbon)),
        jnp.log(jnp.abs(oxygen - carbon) + 1e-3 * carbon),
    )
    scarce = -jnp.maximum(-minor, jnp.maximum(tight + gap - minor, 0.5 * (tight - minor)))
    plenty = jnp.maximum(scarce, gap)
    water, methane = (jnp.where(sign * (oxygen - carbon) > 0, plenty, scarce) for sign in (1, -1))
    methane = jnp.minimum(methane - sooty + nuclei, (methane + nuclei - paired) / 2)
    total = jnp.log(nitrogen) + nuclei
    dinitrogen = jnp.minimum(total - 0.7, 2 * (total - ammonia))
    return jnp.stack([hydrogen, water - wet + nuclei, methane, dinitrogen, nuclei])


@jax.custom_jvp
def solve(given: Conditions) -> tuple[Array, Array]:
    """Return the unknowns by (unknown, level), and the size of each level's last Newton step.

    That step is tiny wherever the iteration has converged.
    """
    limits = jnp.asarray(_LONGEST_STEPS, given.temperature.dtype)

    def improve(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        unknowns, _, count = state
        misfit, jacobian = _misfit(unknowns, given)
        step, determinant = _solved(jacobian, misfit)
        # Where rock holds nearly all the spare oxygen, a residual can have a false minimum. The
        # determinant changes sign there, and reversing the step carries on past it (Branin 1972).
        step = jnp.where(determinant[None] < 0, -step, step)
        length = jnp.abs(step).max(0)
        return unknowns - step / jnp.maximum(length / limits[count], 1)[None], length, count + 1

    # Newton's method converges quadratically, so the remaining error is about the last step
    # squared.
    tolerance = 3e-5 if limits.dtype == jnp.float64 else 3e-3
    start = (_guess(given), jnp.ones_like(given.temperature), jnp.int32(0))
    return jax.lax.while_loop(
        lambda state: (state[1].max() > tolerance) & (state[2] < limits.size), improve, start
    )[:2]


@solve.defjvp
def _implicit(primals: tuple[Conditions], tangents: tuple[Conditions]) -> tuple[tuple, tuple]:
    unknowns, step = solve(*primals)
    _, change, jacobian = jax.jvp(lambda x: _misfit(unknowns, x), primals, tangents, has_aux=True)
    return (unknowns, step), (-_solved(jacobian, change)[0], jnp.zeros_like(step))
