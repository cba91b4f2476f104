"""Status flags, which say why a result is NaN or why it may be inaccurate."""

import enum

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike


class Status(enum.IntFlag):
    """The bit flags that make up a result's `status`. Zero means there is nothing to report.

    Test for one flag with `status & Status.RUNAWAY`, or call `describe_status` for an explanation.
    """

    INVALID_INPUT = 1
    RUNAWAY = 2
    NOT_FINITE = 4
    T_EFF_UNCALIBRATED = 8
    GRAVITY_UNCALIBRATED = 16
    INTERIOR_DOMINATED = 32
    SHALLOW_CONVECTION = 64
    NOT_CONVERGED = 128
    OUTSIDE_TABLE = 256
    TRANSPARENT = 512
    COLLAPSED = 1024
    UNRESOLVED = 2048
    OUTSIDE_CHEMISTRY = 4096
    QUENCH_TOO_DEEP = 8192
    METALLICITY_UNCALIBRATED = 16384
    OUTSIDE_CALIBRATION = 32768
    OUTSIDE_CLOUD_TABLE = 65536
    UNBOUND = 131072
    OPAQUE_TOP = 262144
    ENERGY_NOT_CONSERVED = 524288
    ALBEDO_NOT_CONVERGED = 1048576
    COARSE_ENERGY = 2097152
    ENVELOPE_UNBOUND = 4194304
    OUTSIDE_INTERIOR = 8388608
    DEEP_BOUNDARY = 16777216
    HELIUM_RAIN = 33554432
    HYDROGEN_BURNING = 67108864
    DEUTERIUM_BURNING = 134217728
    HOT_START = 268435456
    TOO_ELONGATED = 536870912


_TEXT = {
    Status.INVALID_INPUT: (
        "An input is impossible (outside its allowed range), so the result is NaN. Repeat the call "
        "with the same values outside jax.jit and jax.vmap to get an error that names the input."
    ),
    Status.RUNAWAY: (
        "The radiative temperature diverges at depth, so the deeper levels are NaN. Use "
        'convection="local", or ask for lower pressures.'
    ),
    Status.NOT_FINITE: (
        "The calculation gave NaN. Any other flag on the same planet may name the cause. If you "
        "gave an opacity or offsets of your own, check that they are finite and of a sensible size."
    ),
    Status.T_EFF_UNCALIBRATED: (
        "T_eff is outside the calibrated 100 to 3000 K, so the coefficients are extrapolated."
    ),
    Status.GRAVITY_UNCALIBRATED: (
        "Gravity is outside the calibrated 2.5 to 250 m/s². Check that it is not in cm/s²."
    ),
    Status.INTERIOR_DOMINATED: (
        "The internal heat exceeds the absorbed starlight (T_int is above T_mu). The model was "
        "calibrated on planets heated mainly by their star, so the upper atmosphere is less "
        "reliable."
    ),
    Status.SHALLOW_CONVECTION: (
        "The convective zone reaches above optical depth 1. In this model the radiative layers "
        "above it do not respond to it, so their temperatures can be wrong by tens of percent."
    ),
    Status.NOT_CONVERGED: (
        "The iteration found no solution, so the result is NaN. Check that the target can be "
        "reached, or try slightly different inputs."
    ),
    Status.OUTSIDE_TABLE: (
        "Levels that contribute to the spectrum lie outside the opacity table's range of pressure "
        "or temperature, so the values at its edge are used there. Use a wider table."
    ),
    Status.TRANSPARENT: (
        "In at least one band the atmosphere is transparent down to the deepest level, so the flux "
        "in that band is too low. Add deeper levels, or the missing opacity, such as "
        "collision-induced absorption."
    ),
    Status.COLLAPSED: (
        "A thermal inversion below a convective zone cooled the profile to its numerical floor of "
        '0.18 T_eff, so the temperatures from there down are meaningless. Use convection="paper", '
        "or less extreme coefficients."
    ),
    Status.UNRESOLVED: (
        "The temperature changes too sharply for the solver's pressure steps, and can be wrong "
        "from there down. This happens at the base of a strong inversion, or where the boundary of "
        'convection="paper" jumps. Raise refinement to 4 or more.'
    ),
    Status.OUTSIDE_CHEMISTRY: (
        "The chemistry is valid for [M/H] from −2 to 2.5, C/O from 0.1 to 1.5 and temperatures up "
        "to 6000 K. The atmosphere is outside these ranges, or the equilibrium did not converge, "
        "so the mixing ratios are only approximate."
    ),
    Status.QUENCH_TOO_DEEP: (
        "The quench level lies below the deepest pressure level, where the profile is extrapolated "
        "along an adiabat. Give levels down to 1e4 bar."
    ),
    Status.METALLICITY_UNCALIBRATED: (
        "Model D was calibrated at solar metallicity, and this planet's is more than 0.3 dex from "
        'solar. Use model="G", whose coefficients depend on the metallicity.'
    ),
    Status.OUTSIDE_CALIBRATION: (
        "The planet is outside model G's calibration, so the coefficients stay near their values "
        "at the edge of the calibrated range. The built-in calibration covers T_eq up to 3000 K, "
        "T_int 25 to 2500 K, gravity 2.5 to 3200 m/s², [M/H] −2 to 2.4, C/O 0.1 to 1.5, log10 K_zz "
        "0 to 13 and stars of 3000 to 8000 K."
    ),
    Status.OUTSIDE_CLOUD_TABLE: (
        "A passband lies beyond the wavelengths at which the refractive index of the cloud's "
        "material is tabulated, so the last tabulated value is used. Leave that passband out, or "
        "give your own refractive index."
    ),
    Status.UNBOUND: (
        "The atmosphere is not gravitationally bound at the top of the grid, so it is cut off at "
        "three times the planet's radius and the transit depths are unreliable. Check the mass, "
        "begin the levels at a higher pressure, or give a higher mean molecular weight or a lower "
        "temperature."
    ),
    Status.OPAQUE_TOP: (
        "In at least one band the atmosphere is still opaque at the highest level, so the transit "
        "in that band is too shallow. Begin the levels at a lower pressure, or let the cloud thin "
        "out with height by giving f_sed."
    ),
    Status.ENERGY_NOT_CONSERVED: (
        "The temperatures are scaled by a factor that conserves energy, and the search for that "
        "factor did not converge. The emitted flux therefore differs from σT_eff⁴, and the "
        "spectrum must not be used. The usual cause is a thick, high cloud that does not warm the "
        "profile below it: leave cloud_heating on."
    ),
    Status.ALBEDO_NOT_CONVERGED: (
        'The iteration for albedo = "cloud" ended more than 0.01 from the Bond albedo that the '
        "atmosphere really has, because the abundances change too steeply with the albedo. Give "
        "the albedo a value or a prior."
    ),
    Status.COARSE_ENERGY: (
        "The planet is mostly self-luminous, so its flux escapes through narrow spectral windows, "
        "but its energy balance was computed on wide bands. Its flux can be several per cent off. "
        "Remove energy_bands, or give it a resolving power of 30 or more."
    ),
    Status.ENVELOPE_UNBOUND: (
        "The planet is too hot or of too low a mass to hold its envelope, which would boil off or "
        "has no hydrostatic equilibrium, so the radius is meaningless. Give a lower T_int or a "
        "larger core."
    ),
    Status.OUTSIDE_INTERIOR: (
        "The planet is outside the range of the interior model, so its radius is only approximate. "
        "The model needs a mass above 0.05 M_Jup, an entropy of 3.8 to 15 k_B per baryon, and an "
        "envelope that reaches 1e4 bar and 100 times the reference pressure. A cooling track "
        "also cannot follow the rapid contraction that ends a hot start."
    ),
    Status.DEEP_BOUNDARY: (
        "The profile is still radiative at its last level, 1e4 bar, so the interior's entropy "
        "rests on an extrapolated opacity."
    ),
    Status.HELIUM_RAIN: (
        "The interior is cold enough for helium to rain out, as it does in Saturn. The model omits "
        "the energy that this releases, so at a given age its T_int can be 25% too low."
    ),
    Status.HYDROGEN_BURNING: (
        "Above 60 M_Jup hydrogen burning slows the cooling and then stops it. The model has no "
        "fusion, so at a given age it is too cool and too small."
    ),
    Status.DEUTERIUM_BURNING: (
        "At this mass and age, deuterium burning has delayed the cooling. The model has no fusion, "
        "so it is too cool, and a mass inferred from the age is too high."
    ),
    Status.HOT_START: (
        "The planet is so young that its state still depends on how it formed. The model assumes a "
        "hot start, so its T_int and radius at this age are upper limits."
    ),
    Status.TOO_ELONGATED: (
        "The tides would stretch this planet to over 1.5 times its radius in transit, where it "
        "overflows its Roche lobe, so its phase curve is meaningless. Check the period and the "
        "mass."
    ),
}


def flag(bit: Status, condition: Array) -> Array:
    """Return `bit` as an integer where the condition holds, and zero elsewhere."""
    return jnp.asarray(condition).astype(jnp.int32) * int(bit)


def describe_status(status: ArrayLike) -> list[str]:
    """Return a list with one explanatory message for each flag that is set in `status`.

    `status` is a result's `status` field: an integer, or an array with one integer for each planet.
    For an array, each message begins with the number of planets that have the flag.
    """
    bits = np.asarray(status)
    if bits.dtype.kind not in "iu":
        raise ValueError(f"status = {status!r} must be an integer or an array of them")
    counts = {bit: np.count_nonzero(bits & int(bit)) for bit in Status}
    return [
        f"{count} of {bits.size}: {_TEXT[bit]}" if bits.ndim else _TEXT[bit]
        for bit, count in counts.items()
        if count
    ]
