import json
import re

import numpy as np
import pytest
from astropy import units
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import retrieval
from retrieval import InputError, RetrievalWarning
from retrieval.data.base import Context
from support import ROOT, worst

TYPED = ROOT / "tests" / "typed"
TAUREX = "wavelength_um,depth_fraction,error_fraction,width_um"


def written(folder, text):
    (folder / "data.txt").write_text(text, "utf-8")
    return folder / "data.txt"


def test_bins_by_their_edges(tmp_path):
    table = retrieval.read_eclipse(TYPED / "edges.txt")
    np.testing.assert_allclose(
        [table["wavelength"].value, table["half_width"].value], [[1.15, 1.3], [0.05, 0.1]]
    )
    with pytest.raises(InputError, match="line 2.*above the bin's lower edge"):
        retrieval.read_eclipse(written(tmp_path, "wl_start_um,wl_end_um,depth_ppm\n1.2,1.1,400"))


def test_units_above_the_headings_or_with_a_dash(tmp_path):
    with pytest.warns(RetrievalWarning, match="Kzz"):
        table = retrieval.read_profile(TYPED / "units_above.txt")
    np.testing.assert_allclose(
        [table["pressure"].value, table["temperature"].value], [[1e-3, 2], [880.5, 1510]]
    )
    table = retrieval.read_eclipse(written(tmp_path, "wl depth err\num - [-]\n1.2 0.0004 0.00003"))
    assert table["depth"].value[0] == pytest.approx(400)


def test_a_row_of_dashes_alone_states_no_unit(tmp_path):
    table = retrieval.read_eclipse(written(tmp_path, "wl_um,depth_ppm\n-,---\n1.2,400"))
    assert table["depth"].value.tolist() == [400]


def test_a_star_in_ergs():
    np.testing.assert_allclose(retrieval.read_star(TYPED / "star_ergs.txt"), [[1, 2], [2e7, 3e6]])


def test_an_unknown_label_is_an_instrument_that_the_fit_asks_about(tmp_path):
    assert retrieval.read_eclipse(TYPED / "unknown_label.txt", TAUREX)["instrument"].tolist() == [
        "",
        "SpzIRS",
    ]
    config = f"""
        planet = {{ t_eq = 1400, gravity = 25, t_int = 99, r_planet = 1, r_star = 1, t_star = 5e3 }}
        emission.star_model = "bt-settl"
        [[data]]
        kind = "eclipse"
        file = {json.dumps(str(TYPED / "unknown_label.txt"))}
        columns = "{TAUREX}"
    """

    def widths(line):
        return retrieval.load_config(
            written(tmp_path, config + line)
        ).retrieval.points.half_width_um.values

    with pytest.raises(InputError, match="line 2.*'SpzIRS'.*`bandpass` file.*skip.*half_width_um"):
        widths("")
    assert widths("instruments.SpzIRS.half_width_um = 0.5") == pytest.approx([0.01, 0.5])
    assert widths('instruments.SpzIRS.bandpass = "jwst_f1130w"')[1] == pytest.approx(0.36, abs=0.05)
    with pytest.raises(InputError, match="is not a number"):
        retrieval.read_eclipse(written(tmp_path, "1.4 0.0002 0.00002 O.02"), TAUREX)


@pytest.mark.integration
def test_every_filter_of_sedpy_goes_by_name_but_a_modes_bins_stay_bins():
    from sedpy.observate import list_available_filters

    assert all(retrieval.bandpass(name).centre > 0 for name in list_available_filters())
    data = retrieval.EclipseData(
        wavelength=4.4, half_width=[0.01, np.nan], depth=[1, 1], error=1, instrument="F444W"
    )
    narrow, wide = data.prepare(Context("", 0, 0, np.empty((0, 2)))).passbands
    assert (narrow.half_width, wide.half_width) == pytest.approx((0.01, 0.5), rel=0.1)


def test_the_suggested_columns_come_from_the_file_and_cannot_be_pasted_blindly():
    with pytest.raises(InputError) as caught:
        retrieval.read_eclipse(TYPED / "no_depth_unit.txt")
    names = json.loads(re.search(r"columns = (.*)", str(caught.value))[1])
    with pytest.raises(InputError, match="placeholder"):
        retrieval.read_eclipse(TYPED / "no_depth_unit.txt", names)
    filled = [x.replace("<unit>", "fraction").replace("<name_unit>", "skip") for x in names]
    row = retrieval.read_eclipse(TYPED / "no_depth_unit.txt", filled)[0]
    assert [x.value for x in list(row)[:5]] == pytest.approx([3.1, 0.025, 1200, 28, 30])


FLUXES = {
    "W/m2/um": "W/(m2 um)",
    "W m-2 micron-1": "W/(m2 um)",
    "W/m^2/m": "W/m3",
    "ergs/cm**2/s/A": "erg/(cm2 s AA)",
    "erg s-1 cm-2 Hz-1": "erg/(cm2 s Hz)",
    "W/m2/Hz": "W/(m2 Hz)",
    "Jy": "Jy",
    "mJy": "mJy",
    "µJy": "uJy",
}


@pytest.mark.integration
@settings(
    max_examples=80, deadline=None, suppress_health_check=[HealthCheck.function_scoped_fixture]
)
@given(
    unit=st.sampled_from(sorted(FLUXES)),
    length=st.sampled_from(["um", "nm", "Angstrom"]),
    edges=st.sampled_from(
        [None, ("wl_min", "wl_max"), ("wave_low", "wave_high"), ("lambda_start", "lambda_end")]
    ),
    delimiter=st.sampled_from([",", "\t", ";", "   "]),
    place=st.sampled_from(["beside", "below", "above"]),
    number=st.sampled_from(["{:.8g}", "{:.8E}"]),
    order=st.permutations(range(4)),
    start=st.sampled_from(["", "A brown dwarf\n\n", "# made by hand\n"]),
)
def test_a_flux_table_in_any_ordinary_style_reads_back(
    tmp_path, unit, length, edges, delimiter, place, number, order, start
):
    centres, halves = np.array([1.2, 2.5, 9.0]) * units.um, np.array([0.01, 0.02, 0.5]) * units.um
    flux = np.array([3e-15, 1e-16, 4e-18]) * units.Unit("W/(m2 um)")
    stated = flux.to_value(FLUXES[unit], units.spectral_density(centres))
    bins = (centres - halves, centres + halves) if edges else (centres, halves)
    columns = [
        (name, length, x.to_value(length))
        for name, x in zip(edges or ("wavelength", "half_width"), bins, strict=True)
    ]
    columns += [("Flux", unit, stated), ("flux_err", unit, stated / 10)]
    names, marks, values = zip(*(columns[i] for i in order), strict=True)
    marks = [f"({x})" for x in marks]
    head = {
        "beside": [map(" ".join, zip(names, marks, strict=True))],
        "below": [names, marks],
        "above": [marks, names],
    }
    rows = [*head[place], *(map(number.format, row) for row in np.transpose(values))]
    table = retrieval.read_flux(written(tmp_path, start + "\n".join(map(delimiter.join, rows))))
    for name, expected in {
        "wavelength": centres,
        "half_width": halves,
        "flux": flux,
        "error_low": flux / 10,
    }.items():
        assert worst(table[name].to_value(expected.unit), expected.value) < 1e-5
