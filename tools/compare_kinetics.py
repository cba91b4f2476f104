"""Compare `jaxpt.quenched_abundances` with full kinetics, on three profiles.

    python -m tools.compare_kinetics

It needs Wogan's photochem (GPL-3), which conda-forge has. That code solves Zahnle's network of H,
C, N and O with eddy diffusion. It is given our profile and elemental abundances, and almost no
starlight.
"""

import contextlib
import tempfile

import jax
import numpy as np
from photochem.extensions.gasgiants import EvoAtmosphereGasGiant
from photochem.utils import zahnle_rx_and_thermo_files

import jaxpt

PRESSURE, SEEN = np.geomspace(1e-6, 1e4, 101), 0.01  # bar
GASES = ("CH4", "CO", "H2O", "CO2", "NH3", "HCN")
PLANETS = {  # T_eq, T_int, gravity, [M/H], log10 K_zz
    "WASP-107b": (740.0, 460.0, 2.7, 1.63, 11.6),
    "WASP-80b": (825.0, 300.0, 13.4, 0.7, 9.0),
    "a T dwarf": (0.0, 900.0, 300.0, 0.0, 5.0),
}
_ATOMS = {
    "H": {"H2": 2, "H2O": 2, "CH4": 4, "NH3": 3, "HCN": 1},
    "He": {"He": 1},
    "C": {"CO": 1, "CH4": 1, "CO2": 1, "HCN": 1},
    "N": {"N2": 2, "NH3": 1, "HCN": 1},
    "O": {"H2O": 1, "CO": 1, "CO2": 2},
}
_RADIUS = 7e10  # cm: so large that gravity hardly changes with height, as we assume


def kinetics(temperature: np.ndarray, gravity: float, log10_kzz: float, ours: dict) -> dict:
    """Return photochem's steady-state mixing ratios at the pressure `SEEN`."""
    mass = 100 * gravity * _RADIUS**2 / 6.674e-8
    code = EvoAtmosphereGasGiant("rx.yaml", "star.txt", mass, _RADIUS, thermo_file="thermo.yaml")
    gas, code.gdat.verbose, code.var.verbose = code.gdat.gas, False, 0
    code.gdat.initial_cond_with_quenching = False  # It must not start from our approximation.
    atoms = np.array([sum(n * ours[x] for x, n in _ATOMS[a].items()) for a in gas.atoms_names])
    gas.molfracs_atoms_sun = atoms / atoms.sum()
    mixing = np.full(PRESSURE.size, 10**log10_kzz)
    code.initialize_to_climate_equilibrium_PT(
        1e6 * PRESSURE[::-1], temperature[::-1].copy(), mixing, 1.0, 1.0, False
    )
    if not code.find_steady_state():
        raise RuntimeError("photochem found no steady state")
    found = code.return_atmosphere()
    return {x: np.interp(-np.log(1e6 * SEEN), -np.log(found["pressure"]), found[x]) for x in GASES}


def main() -> None:
    """Print log10 of each mixing ratio from the kinetics, and our error in dex."""
    zahnle_rx_and_thermo_files(
        list(_ATOMS), "rx.yaml", "thermo.yaml", remove_reaction_particles=True
    )
    np.savetxt(
        "star.txt", np.c_[np.geomspace(0.1, 1e5, 200), np.full(200, 1e-20)], header="nm flux"
    )
    for name, (t_eq, t_int, gravity, metallicity, log10_kzz) in PLANETS.items():
        planet: dict = {"gravity": gravity, "metallicity": metallicity}
        profile = jaxpt.temperature_profile(PRESSURE, t_eq=t_eq, t_int=t_int, model="G", **planet)
        temperature = np.minimum(profile.temperature, 4000)
        gases = jaxpt.quenched_abundances(PRESSURE, temperature, log10_kzz=log10_kzz, **planet)
        ours = {x: np.interp(np.log(SEEN), np.log(PRESSURE), y) for x, y in gases.items()}
        theirs = kinetics(temperature, gravity, log10_kzz, ours)
        cells = (f"{x} {np.log10(y):.2f} {np.log10(ours[x] / y):+.2f}" for x, y in theirs.items())
        print(name, *cells, sep=", ", flush=True)


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        main()
