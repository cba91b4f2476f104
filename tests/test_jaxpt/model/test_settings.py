"""One `Settings` describes the model of a script, a fit, a batch and the command."""

import inspect

import jax
import numpy as np
import numpyro.distributions as dist
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxpt
import retrieval
from jaxpt.arrays import PARAMETERS, inputs, map_planets
from jaxpt.model import OPTIONS, Settings
from jaxpt.model.arguments import model_of

DISC = {"views": frozenset(["disc"])}
PLANET = {"t_eq": 1200.0, "t_int": 200.0, "gravity": 20.0}
CHEAP = {"opacity": "solar", "model": "D", "conserve_energy": False}
CHOICES = {
    "model": "DEFG",
    "tio": (True, False),
    "convection": ("local", "none"),
    "terms": (4, 6),
    "angles": (2, 3),
    "conserve_energy": (True, False),
    "star_model": ("bt-settl", "blackbody"),
}
USUAL = {"model": "G", "conserve_energy": True}
stated = st.fixed_dictionaries({}, optional={k: st.sampled_from(x) for k, x in CHOICES.items()})


@given(stated, stated)
def test_settings_are_equal_just_when_their_resolved_values_are(one, other):
    usual = {name: OPTIONS[name].default for name in CHOICES} | USUAL
    first, second = Settings(**DISC, **one), Settings(**DISC, **other)
    assert (first == second) == (usual | one == usual | other)
    assert first == Settings(**DISC, **usual | one)
    assert first != second or hash(first) == hash(second)


def test_tables_and_profiles_compare_by_value():
    def table(value):
        edges, axis = np.array([[1.0, 2.0]]), np.array([1.0, 9e3])
        return jaxpt.KTable(axis, axis, edges, np.ones(1), np.full((2, 2, 1, 1), value))

    one, same, other = (Settings(**DISC, tables={"H2O": table(x)}) for x in (1e-25, 1e-25, 1e-24))
    assert one == same and one != other
    assert Settings(model="D") == Settings(profile=jaxpt.ParmentierProfile("D"))
    with pytest.raises(AttributeError):
        one.terms = 8


def test_atmospheres_with_equal_settings_share_a_compiled_function():
    traces = []

    @jax.jit
    def top(air):
        traces.append(1)
        return air.temperature[0]

    cool = jaxpt.atmosphere(**PLANET, **CHEAP)
    hot = jaxpt.atmosphere(**PLANET | {"t_eq": 1300.0}, **CHEAP, angles=2)
    assert jax.tree.structure(cool) == jax.tree.structure(hot)
    assert top(cool) < top(hot) and len(traces) == 1


@pytest.mark.parametrize("function", [jaxpt.atmosphere, jaxpt.phase_curve])
def test_each_argument_is_declared_and_each_setting_is_explained(function):
    names = inspect.signature(function).parameters.keys()
    assert {"t_int", "albedo", "log10_cloud_kappa", "model", "opacity"} <= names
    others = {"passbands", "phase", "offsets", "night_cloud", "others"}
    assert names <= {*PARAMETERS, *OPTIONS, *others}
    assert all(f"\n    {name}: " in function.__doc__ for name in names & OPTIONS.keys())


def test_a_fit_builds_the_model_of_a_script_and_checks_nothing_while_it_runs(monkeypatch):
    system = {"t_star": 5000.0, "r_star": 0.8, "a": 0.03, "r_planet": 1.0, "mass": 1.0}
    problem = retrieval.Retrieval(
        planet=retrieval.Planet(**system, t_int=dist.Uniform(50, 400), period=2.0),
        circulation=retrieval.Circulation(0.4),
        data=retrieval.EclipseData(wavelength=[4.5], half_width=0.1, depth=[900], error=40),
    )
    settings = problem.settings
    script = Settings(views=settings.views, parameters=settings.parameters)
    assert settings == script

    def refuse(*_):
        raise AssertionError("a check ran inside the likelihood")

    monkeypatch.setattr(inputs, "in_unit", refuse)
    values = {name: x[0] for name, x in problem.prior.items()}
    assert jax.eval_shape(problem.model.log_likelihood, values).shape == ()


@pytest.mark.parametrize(
    ("shape", "chunk"), [((), 1), ((1,), 1), ((3, 2), 1), ((7,), 4), ((2,), 4)]
)
def test_every_route_over_planets_gives_the_same_values(shape, chunk):
    x = np.random.default_rng(0).normal(size=(*shape, 3))
    np.testing.assert_allclose(map_planets(jax.numpy.sum, x, shape, chunk=chunk), x.sum(-1))


@pytest.mark.integration
def test_a_mapped_spectrum_and_its_gradient_need_no_more_memory_for_more_planets(monkeypatch):
    monkeypatch.setattr("jaxpt._cpu.loops._MOST_STORED", 3e6)
    pressure, bins = np.geomspace(1e-5, 100, 30), jaxpt.bins([1.4, 4.5], 0.1)

    def flux(top):
        opacity = jaxpt.molecular_opacity({"H2O": 1e-3, "CO": 1e-3})
        profile = top * (1 + 3 * pressure) ** 0.15
        found = jaxpt.emission_spectrum(
            pressure, profile, gravity=10, opacity=opacity, passbands=bins
        )
        return found.flux.sum()

    mapped = jax.jit(jax.vmap(jax.value_and_grad(flux)))
    few, many = (mapped.lower(np.full(n, 900.0)).compile() for n in (3, 300))
    assert many.memory_analysis().temp_size_in_bytes < 4 * few.memory_analysis().temp_size_in_bytes
    values, slopes = few(np.array([899.0, 900, 901]))
    assert slopes[1] == pytest.approx(float(values[2] - values[0]) / 2, rel=1e-3)
    np.testing.assert_allclose(many(np.full(300, 900.0))[1], slopes[1], rtol=1e-9)


def test_a_model_is_built_once_unless_it_holds_the_users_own_arrays():
    bins, star = jaxpt.bins([1.4, 4.5], 0.1), (np.array([1.0, 5.0]), np.ones(2))
    usual, again = (
        model_of(Settings(**DISC), "disc", x) for x in (bins, jaxpt.bins([1.4, 4.5], 0.1))
    )
    assert usual is again and model_of(Settings(**DISC), "disc", bins[:1]) is not usual
    with jax.enable_x64(False):
        assert model_of(Settings(**DISC), "disc", bins) is not usual
    own = Settings(views=frozenset(["disc", "depth"]), star=star)
    before = np.array(model_of(own, "disc", bins).disc.star)
    star[1][:] = 2
    np.testing.assert_allclose(model_of(own, "disc", bins).disc.star, 2 * before)
