"""The sections of a retrieval, such as `Planet` and `Cloud`. Each mirrors a config's section."""

import dataclasses
from collections.abc import Callable, Sequence

import numpy as np
import numpyro.distributions as dist
from jaxtyping import Array

from jaxpt import ParmentierProfile
from jaxpt.arrays import PARAMETERS, SECTIONS, SWITCH, Option, check_names, document
from jaxpt.model import OPTIONS, profile_model
from retrieval.errors import InputError, suggestion, warn
from retrieval.parameters import Parameter, stated
from retrieval.schema import record

# The model's error in a few passbands does not average out as it does over the whole spectrum.
_COVERED, _BRIGHTNESS = (0.15, 0.3), (0.03, 0.01)
_DECLARED = SECTIONS["circulation"]
_Fields = record((*_DECLARED, "zones"), 1, ["efficiency"], offset_deg=0.0)
OFFSET_WIDTHS = {
    "default": ((0.3, 0.3, 0.3), 0.3, 0.5, 0.2),
    # These are the scatter of models A and C about model D, as `jaxpt study grid` measures it.
    "calibrated": ((1.0, 0.7, 0.3), 0.47, 1.2, 0.17),
}
# These widths let model G reach the profiles held out of its fit by `jaxpt calibrate`.
G_WIDTHS = ((0.15, 0.15, 0.15), 0.12, 0.31, 0.08)
EMISSION_OPTIONS = {name: x for name, x in OPTIONS.items() if x.section == "emission"} | {
    "systematics": Option(
        "emission",
        "Whether intervals are widened by the errors that jaxpt makes on other codes' spectra of "
        "brown dwarfs, and by that of a cloud's heating in a planet with quenched gases.",
        SWITCH,
        rule="on for such a planet, and for fluxes with the molecular opacity, no star and a free "
        "`model_error`",
    )
}


class Planet(record(SECTIONS["planet"])):  # type: ignore[misc]
    """The planet's parameters, named as in `jaxpt.atmosphere` and `jaxpt.eclipse_depth`.

    A number or an astropy Quantity fixes a parameter, and a NumPyro distribution is its prior.
    Temperatures are in K, `gravity` in m/s², `mass` in M_Jup, `r_planet` in R_Jup, `r_star` in
    R_sun, `a` in au, `metallicity` in dex and angles in degrees.

    Give `t_int`. Give `t_eq` (at zero albedo), or else `t_star`, `r_star` and `a`. Give `gravity`,
    or else `mass` and `r_planet`. With a `TemperatureProfile`, give only the parameters that it and
    the data use.

    `albedo` is the Bond albedo. If it is None, the profile model's built-in albedo is used. If it
    is "cloud", it is computed from the light that the cloud and the molecules reflect. If it is
    None and `geometric_albedo` has a prior, it follows from that through `phase_integral`,
    `seen_starlight` and `unseen_albedo`, which have defaults.

    Eclipses need `r_planet` and `r_star`, and grey reflected light needs `geometric_albedo` and
    `a`. Fluxes need `r_planet` and a `distance` in pc, but need no star. `dilution` is the fraction
    of the disc that emits. With a transit, `r_planet` is the radius at `reference_pressure`, by
    default 0.01 bar. Unocculted spots and faculae each take the fraction of the stellar disc that
    they cover (`spot_fraction`, `facula_fraction`) and a temperature (`t_spot`, `t_facula`).

    With spectra, an `eccentricity` needs `omega_deg`. On an eccentric orbit `t_eq` is the value at
    the distance `a`. A phase curve also uses `inclination_deg`, and the `period` in days, which
    sets the planet's tidal shape.
    """


class Chemistry(record(("kind", *SECTIONS["chemistry"]), 3, kind="equilibrium")):  # type: ignore[misc]
    """The chemistry that sets the gases' mixing ratios. It also uses `Planet`'s `metallicity`.

    Attributes:
        kind: "equilibrium", "quenched", or "free", which takes every gas from
            `Emission.log10_abundances`. With any kind, a gas named there is constant with height.
        c_to_o: The C/O ratio before rain-out, as a value or a prior. The default is 0.55.
        log10_kzz: log10 of the eddy diffusion coefficient in cm²/s, as a value or a prior.
            "quenched" requires it, and the other kinds do not accept it.
    """

    def parameters(self) -> dict[str, Parameter]:
        """Return the values or priors of the chemistry's parameters, by name."""
        if self.kind == "free":
            return {}
        usual = stated(**{name: PARAMETERS[name].default for name in SECTIONS["chemistry"]})
        return usual | stated(**{name: getattr(self, name) for name in SECTIONS["chemistry"]})


class Cloud(record((*SECTIONS["cloud"], "material"))):  # type: ignore[misc]
    """A cloud, with the fields of `jaxpt.CloudOptions`. Each number may be a value or a prior.

    If every field is None, the sky is clear.
    """

    def parameters(self, prefix: str = "") -> dict[str, Parameter]:
        """Return the values or priors of the cloud's parameters, with `prefix` before each name."""
        given = stated(**{key: getattr(self, key) for key in SECTIONS["cloud"]})
        return {prefix + key: value for key, value in given.items()}


class Circulation(_Fields):  # type: ignore[misc,valid-type]
    """A model of the dayside and the nightside of a tidally locked planet.

    It replaces the `redistribution`, `mu` and `dilution` of `Planet`. Every field but `zones` may
    be a value or a prior. `day_exponent`, `polar_exponent`, `deep_share`, `terminator_share` and
    `brightness_error` represent the model's own uncertainty, so each is inferred under a default
    prior if left at None.

    Attributes:
        efficiency: The circulation efficiency, from 0 to 1. It is twice the fraction of the
            absorbed starlight that the nightside emits.
        offset_deg: The hot spot's longitude, in degrees east of the substellar point.
        day_exponent: The energy that stays on the dayside falls as this power of cos θ, where θ is
            the angle from the hot spot. The default prior is uniform from 0 to 2.
        polar_exponent: The energy that the winds spread falls as this power of cos(latitude). The
            default prior is uniform from 0 to 2.
        deep_share: The fraction of the wind-borne energy that enters a column from below, as
            internal heat does. The default prior is uniform from 0 to 1.
        brightness_error: A fractional error common to all brightness temperatures. The default
            prior is normal about 0. Its width is 0.01, or up to 0.03 for data that cover little of
            the dayside's flux.
        zones: The number of atmospheric columns on the dayside. The nightside has one fewer. The
            default is 8.
        terminator_share: The fraction of the wind-borne energy that stays near the terminator. The
            default prior is uniform from 0 to 1.
        elongation: The ratio of the planet's long axis to its radius in transit. The default is 1,
            or the tidal value if the planet has a `period`.
    """

    def parameters(self, covered: float) -> dict[str, Parameter]:
        """Return the values or priors of the circulation's parameters, default priors included.

        `covered` is the fraction of the dayside's flux that lies in the data's passbands.
        """
        usual = {name: dist.Uniform(*x.prior) for name, x in _DECLARED.items() if x.prior}
        usual |= {"brightness_error": dist.Normal(0.0, np.interp(covered, _COVERED, _BRIGHTNESS))}
        given = stated(**{name: getattr(self, name) for name in _DECLARED})
        return given | {name: x for name, x in usual.items() if name not in given}


class OffsetPriors(record((*SECTIONS["offsets"], "priors"), 4, priors="default")):  # type: ignore[misc]
    """Values or priors for the corrections to the profile model's coefficients, `jaxpt.Offsets`.

    An offset left at None is inferred under a zero-mean normal prior. `priors` names the set of
    widths, "default" or "calibrated". Model G has its own widths, whichever set is named.

    `log10_gamma_v` is either one value or prior that applies to each visible band, or a list with
    an entry for each band.
    """


def offset_parameters(
    offsets: OffsetPriors, profile: ParmentierProfile, starless: bool
) -> dict[str, Parameter]:
    """Return each offset's value or prior, under the name that it has in the results."""
    if offsets.priors not in OFFSET_WIDTHS:
        hint = suggestion(offsets.priors, OFFSET_WIDTHS)
        raise InputError(f"offsets: priors = {offsets.priors!r} is not known. {hint}")
    # A grey thermal opacity has no bands to shift, and without a star nothing visible is absorbed.
    idle = ["log10_gamma_p", "logit_beta"] if profile.is_grey else []
    if starless:
        idle.append("log10_gamma_v")
    for name in idle:
        if isinstance(getattr(offsets, name), dist.Distribution):
            warn(f"offsets: {name} has no effect in this fit, so it is not sampled")
    offsets = dataclasses.replace(offsets, **dict.fromkeys(idle, 0.0))
    by_band, *others = OFFSET_WIDTHS[offsets.priors]
    if profile.fit:
        by_band, *others = G_WIDTHS
    bands = profile.visible_bands
    widths = (np.array(by_band[:bands]), *others)
    named: dict = {
        name: dist.Normal(0.0, width) if given is None else given
        for name, given, width in zip(vars(offsets), vars(offsets).values(), widths, strict=False)
    }
    visible = named.pop("log10_gamma_v")
    if isinstance(visible, dist.Distribution):
        if visible.shape() not in ((), (bands,)):
            raise InputError(
                f"log10_gamma_v: its prior has shape {visible.shape()}, for {bands} bands"
            )
        return {"log10_gamma_v": visible if visible.shape() else visible.expand([bands]), **named}
    if not isinstance(visible, list | tuple | np.ndarray):
        return {"log10_gamma_v": visible, **named}
    if len(visible) != bands:
        raise InputError(f"log10_gamma_v has {len(visible)} entries, for {bands} bands")
    return {**{f"log10_gamma_v{i}": x for i, x in enumerate(visible, 1)}, **named}


def _is_list(value: object) -> bool:
    return (
        isinstance(value, list | tuple) or isinstance(value, np.ndarray | Array) and value.ndim > 0
    )


class TemperatureProfile:
    """A temperature profile of free shape, with values or priors for its parameters.

    It corresponds to the `[profile]` section of a config.

    Args:
        kind: "isothermal", "guillot", "madhusudhan_seager" or "knots", whose parameters are those
            of the matching function, such as `jaxpt.isothermal_profile`. It may also be any JAX
            function that takes pressures in bar and named parameters, and returns temperatures in
            K. A parameter that is named like a field of `Planet` or `Chemistry` is taken from
            there.
        parameters: A value or a prior for each of the profile's own parameters. Give a vector as a
            list, whose entries are then named `t_knot_1`, `t_knot_2` and so on. A single prior for
            `t_knot` applies to each knot.
    """

    def __init__(
        self, kind: str | Callable[..., Array], **parameters: Parameter | Sequence[Parameter]
    ) -> None:
        self.model, self.given = profile_model(kind), parameters

    def parameters(self) -> dict[str, Parameter]:
        """Return the values or priors of the profile's parameters, with each list entry named."""
        given: dict = dict(self.given)
        if refused := {*given, *self.model.own} & PARAMETERS.keys() - SECTIONS["profile"].keys():
            name = min(refused)
            section = next(key for key, names in SECTIONS.items() if name in names)
            cure = "rename it" if name in self.model.own else f"give it under [{section}]"
            raise InputError(f"profile: {name} is the {PARAMETERS[name].label}, so {cure}")
        check_names(given, self.model.own, f"the profile {self.model.name}")
        if missing := [x for x in self.model.own if self.model.arguments[x] and x not in given]:
            raise InputError(f"profile: {self.model.name} needs {', '.join(missing)}")
        if _is_list(given.get("p_knot")) and not _is_list(given.get("t_knot", ())):
            given["t_knot"] = [given["t_knot"]] * len(given["p_knot"])
        named: dict = {}
        for name, value in given.items():
            entries = enumerate(value, 1) if _is_list(value) else [(0, value)]
            named |= {f"{name}_{i}" if i else name: x for i, x in entries}
        return named


class Emission(record((*EMISSION_OPTIONS, "log10_abundances"))):  # type: ignore[misc]
    """The settings for computing spectra. One that is left at None takes its default.

    `log10_abundances` maps the formula of each gas that is constant with height to a value or a
    prior for log10 of its volume mixing ratio.
    """


document(Emission, "Attributes", EMISSION_OPTIONS)
