import dataclasses

import jax
import numpy as np
import numpyro.distributions as dist
import pytest

import jaxpt
import retrieval
from support import flat_table

LEVELS = jaxpt.pressure_levels((1e-5, 100), 36)
WAVELENGTH = np.array([1.1, 1.3, 1.7, 2.2, 2.8, 3.6, 4.5, 5.5, 7, 10])
SYSTEM = {"t_star": 4520.0, "r_star": 0.667, "a": 0.01526}
PLANET = {"t_int": 100.0, "gravity": 47.0, "redistribution": 0.5}
WATER = flat_table([3.0, 300], [0.8, 0.2])
WATER = WATER._replace(
    cross_section=WATER.cross_section * np.array([0.1, 1, 10, 3])[:, None],
    pressure=np.array([1e-8, 1e4]),
)

pytestmark = pytest.mark.filterwarnings("ignore:the star is a blackbody")


def observed(source):
    """A planet's eclipse depths in ppm and its spectrum, through the public forward functions."""
    t_eq, bins = jaxpt.equilibrium_temperature(**SYSTEM), jaxpt.bins(WAVELENGTH, 0.05)
    profile = jaxpt.temperature_profile(LEVELS, t_eq=t_eq, albedo=0.3, tio=False, **PLANET)
    opacity = {
        "solar": lambda: jaxpt.solar_opacity(tio=False),
        "picket-fence": lambda: jaxpt.picket_fence(profile),
        "tables": lambda: jaxpt.table_opacity({"H2O": WATER}, abundances={"H2O": 1e-3}),
    }[source]()
    spectrum = jaxpt.emission_spectrum(
        LEVELS, profile.temperature, gravity=47, opacity=opacity, passbands=bins, angles=2
    )
    star = jaxpt.blackbody_star(bins, t_star=4520)
    depth = jaxpt.eclipse_depth(spectrum, star=star, r_planet=1.036, r_star=0.667)
    return 1e6 * np.asarray(depth), spectrum, profile


def problem_for(source, data):
    emission = retrieval.Emission(
        pressure_range=(1e-5, 100),
        levels=36,
        opacity=source,
        star_model="blackbody",
        conserve_energy=False,
    )
    if source == "tables":
        abundances = {"H2O": dist.Uniform(-4.0, -1.0)}
        emission = dataclasses.replace(
            emission, opacity={"H2O": WATER}, log10_abundances=abundances
        )
    return retrieval.Retrieval(
        planet=retrieval.Planet(albedo=dist.Uniform(0, 0.9), r_planet=1.036, **SYSTEM, **PLANET),
        offsets=retrieval.OffsetPriors(0.0, 0.0, 0.0, 0.0),
        data=data,
        emission=emission,
        tio=False,
        model="D",
    )


@pytest.mark.integration
def test_all_kinds_of_data_together_match_the_forward_model():
    depth, spectrum, profile = observed("solar")
    bins, brightness = (
        {"wavelength": WAVELENGTH, "half_width": 0.05},
        spectrum.brightness_temperature,
    )
    data = [
        retrieval.EclipseData(
            **bins,
            depth=depth + np.repeat([40, 0], 5),
            error=10,
            rebin=False,
            instrument=["blue"] * 5 + ["red"] * 5,
            instruments={"blue": retrieval.Instrument(offset=40.0, error_inflation=2.0)},
        ),
        retrieval.ProfileData(pressure=LEVELS[::7], temperature=profile.temperature[::7], error=9),
        retrieval.BrightnessData(**bins, temperature=brightness, error_low=5, error_high=8),
        retrieval.EffectiveTemperatureData(value=profile.t_eff, error=3),
    ]
    model = problem_for("solar", data).model
    values = dict.fromkeys(model.names, 0.03) | {"albedo": 0.3}
    noises = jax.jit(lambda: model.predict(values).noises)()
    np.testing.assert_allclose(np.concatenate([x.loc for x in noises]), model.observed, rtol=1e-6)
    assert noises[0].low.tolist() == [20] * 5 + [10] * 5
    assert set(model.names) == {"albedo"} | {
        f"{x}_model_error" for x in ("eclipse", "profile", "brightness")
    }


@pytest.mark.integration
@pytest.mark.filterwarnings("ignore:The spectrum emits", "ignore:The Laplace approximation")
@pytest.mark.parametrize("source", ["solar", "picket-fence", "tables"])
def test_injected_parameters_are_recovered(source, tmp_path):
    depth = observed(source)[0]
    noisy = np.random.default_rng(1).normal(depth, 0.01 * depth)
    data = retrieval.EclipseData(
        wavelength=WAVELENGTH, half_width=0.05, depth=noisy, error=0.01 * depth, model_error=0
    )
    result = retrieval.optimize(problem_for(source, data), starts=3)
    truth = {"albedo": 0.3} | ({"log10_H2O": -3} if source == "tables" else {})
    for name, value in truth.items():
        best, error = (float(result.groups[x][name]) for x in ("best_fit", "laplace_error"))
        assert abs(best - value) < 3 * error
        assert error**2 < 0.05 * result.groups["prior"][name].var()
    assert result.chi_squared < 20
    if source == "picket-fence":
        emitted, own = result.summary.best_fit[["t_eff_emitted", "t_eff"]]
        assert emitted == pytest.approx(own, rel=1e-3)
        assert "spectrum.png" in [path.name for path in result.plot(tmp_path)]
