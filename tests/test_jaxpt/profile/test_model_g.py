import jax
import numpy as np
import pytest

import jaxpt
from jaxpt import Status
from retrieval.calibration import assessment
from support import worst
from tools.fit_model_g import published_grids
from tools.studies.accuracy import SOLAR_SYSTEM

LEVELS = np.geomspace(1e-4, 100, 31)
PLANET = {"t_eq": 800.0, "t_int": 300.0, "gravity": 14.0, "metallicity": 1.0, "t_star": 4200.0}
PLANET |= {"c_to_o": 0.5, "log10_kzz": 8.0}


def profile(tio=True, **changes):
    planets = {
        name: np.broadcast_to(changes.get(name, value), 200) for name, value in PLANET.items()
    }
    return jaxpt.temperature_profile(LEVELS, **planets, model="G", tio=tio)


def test_left_out_petitcode_profiles_meet_the_targets(data):
    grid = published_grids(data)[0]
    table = assessment.error_table(
        assessment.planet_errors(jaxpt.ModelG.built_in(), grid.isel(planet=grid.left_out.values))
    )
    assert table.planets["petitCODE"] == 270
    assert table.G_mean["petitCODE"] < 2.2 and table.G_95["petitCODE"] < 5.5


def test_the_four_giants_at_one_bar():
    t_eq, t_int, gravity, albedo, _, observed = np.transpose(list(SOLAR_SYSTEM.values()))
    giants = {"t_eq": t_eq, "t_int": t_int, "gravity": gravity, "albedo": albedo}
    found = jaxpt.temperature_profile(1.0, **giants, metallicity=[0.5, 1, 1.9, 1.9], model="G")
    assert worst(found.temperature[:, 0], observed) < 0.08


@pytest.mark.parametrize(
    ("name", "inside", "outside"),
    [
        ("t_eq", (0, 3000), (3100, 4000)),
        ("t_int", (25, 2500), (2600, 3000)),
        ("gravity", (2.5, 3200), (3300, 9000)),
        ("metallicity", (-2, 2.4), (2.5, 3)),
        ("c_to_o", (0.1, 1.5), (1.6, 3)),
        ("log10_kzz", (0, 13), (13.5, 20)),
        ("t_star", (3000, 8000), (8200, 30000)),
    ],
)
def test_smooth_within_its_range_and_flagged_outside(name, inside, outside):
    space = np.geomspace if inside[0] > 0 else np.linspace
    values = space(*inside, 200)
    found = profile(**{name: values})
    assert not found.status.any()
    steps = np.abs(np.diff(np.log(found.temperature), axis=0)).max(1)
    # The upper atmosphere is steep in two places: a step changes ln T by 0.12 near a T_eq of 256 K,
    # and by 0.156 near a T_int of 2230 K, where TiO appears. No other parameter reaches 0.008.
    assert steps.max() < {"t_eq": 0.15, "t_int": 0.17}.get(name, 0.01)
    # Cutting the steepest step into 199 shrinks a slope, but would leave a jump as it is.
    closer = profile(**{name: space(*values[steps.argmax() :][:2], 200)})
    assert np.abs(np.diff(np.log(closer.temperature), axis=0)).max() < steps.max() / 100
    beyond = profile(**{name: space(*outside, 200)})
    assert (
        np.all(beyond.status & Status.OUTSIDE_CALIBRATION) and np.isfinite(beyond.temperature).all()
    )


def test_it_levels_off():
    found = profile(t_star=np.linspace(2e4, 1e5, 200)).temperature
    assert worst(found / found[0], 1) < 1e-3


def test_tio_fades_in_with_heat():
    t_eq = np.linspace(300, 2600, 200)
    ratio = (profile(True, t_eq=t_eq).temperature / profile(False, t_eq=t_eq).temperature)[:, 3]
    assert worst(ratio[t_eq < 900], 1) < 0.005
    assert ratio[t_eq > 2000].max() > 1.1


def test_derivatives_offsets_and_precision():
    def total(x):
        offsets = jaxpt.Offsets(log10_kappa=x[-1])
        return jaxpt.temperature_profile(
            LEVELS, **dict(zip(PLANET, x, strict=False)), model="G", offsets=offsets
        ).temperature.sum()

    point, both = np.array([*PLANET.values(), 0.1]), jax.jit(jax.value_and_grad(total))
    steps = [
        (both(point + h)[0] - both(point - h)[0]) / (2 * h.sum()) for h in np.diag(1e-6 * point)
    ]
    assert worst(both(point)[1], steps) < 1e-3
    with jax.enable_x64(False):
        single = profile().temperature
    assert worst(single, profile().temperature) < 1e-3


def test_model_d_flags_a_metallicity_and_names_g():
    found = jaxpt.temperature_profile(LEVELS, **PLANET | {"metallicity": np.array([0.2, 1.0])})
    assert (found.status & Status.METALLICITY_UNCALIBRATED > 0).tolist() == [False, True]
    assert 'model="G"' in jaxpt.describe_status(Status.METALLICITY_UNCALIBRATED)[0]
