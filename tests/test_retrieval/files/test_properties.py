"""Seeded property tests: any input gives the right values or an InputError, and nothing else."""

import contextlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import retrieval
from retrieval.config import parse_config
from retrieval.files.cells import as_name, as_text

pytestmark = pytest.mark.filterwarnings("ignore::retrieval.errors.RetrievalWarning")
seeded = settings(derandomize=True, database=None, deadline=None, max_examples=150)

PRESSURE_UNITS = {"bar": 1, "mbar": 1e3, "hPa": 1e3, "Pa": 1e5, "µbar": 1e6, "ubar": 1e6}
PIECES = [
    *'\n\n\n\t,;|# "[]()@\\-.',
    *["p_bar", "T_K", "wavelength_um", "depth_ppm", "error_ppm", "1", "2.5", "1e999", "nan"],
    *["@DATA\n", "@DEPTH_UNITS\n", "# %ECSV 1.0\n# ---\n", "CENTRALWAVELNG", "ESPECLIPDEP"],
]


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("properties") / "data.txt"


@seeded
@given(
    rows=st.lists(st.tuples(st.floats(1e-8, 1e3), st.floats(30, 5000)), min_size=1, max_size=8),
    unit=st.sampled_from(list(PRESSURE_UNITS)),
    heading=st.sampled_from(["{} ({})", "{}[{}]", "{}_{}"]),
    case=st.sampled_from([str, str.upper, str.lower]),
    delimiter=st.sampled_from(",\t; "),
    exponent=st.sampled_from("eEdD"),
    end=st.sampled_from(["\n", "\r\n", "\r"]),
    title=st.sampled_from(["", "Descent of 7 December 1995", "# pressure and temperature"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    step=st.sampled_from([1, -1]),
)
def test_how_a_profile_is_saved_does_not_matter(
    path, rows, unit, heading, case, delimiter, exponent, end, title, encoding, step
):
    def cell(value):
        return f"{value:.15e}".replace("e", exponent).replace(".", ".,"[delimiter == ";"])

    names = [heading.format(case("pressure"), unit), heading.format(case("t"), case("K"))]
    cells = [names, *([cell(p * PRESSURE_UNITS[unit]), cell(t)] for p, t in rows)]
    lines = [title, *(delimiter.join(row[::step]) for row in cells), ""]
    path.write_bytes(end.join(lines).encode(encoding))
    table = retrieval.read_profile(path)
    table.sort("row")
    found = np.transpose([table["pressure"].value, table["temperature"].value])
    np.testing.assert_allclose(found, rows, rtol=1e-12)


@settings(seeded, max_examples=200)
@given(st.binary(max_size=60) | st.lists(st.sampled_from(PIECES), max_size=40).map("".join))
def test_no_content_crashes_a_reader(path, content):
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    for read, name in ((retrieval.read_profile, "pressure"), (retrieval.read_eclipse, "depth")):
        with contextlib.suppress(retrieval.InputError):
            assert np.isfinite(read(path)[name]).all()
    with contextlib.suppress(retrieval.InputError):
        assert retrieval.read_cia(path)


@seeded
@given(
    line=st.integers(0, len(retrieval.example_config("jupiter").read_text().splitlines()) - 1),
    value=st.sampled_from(
        ["nan", "-1", "1e400", '"x"', "[]", "[1, 2]", "{}", "true", '{ prior = "uniform" }', "1979"]
    ),
    key=st.none() | st.text("abt_.", min_size=1, max_size=6),
)
def test_no_edit_crashes_the_config(line, value, key):
    lines = retrieval.example_config("jupiter").read_text().splitlines()
    lines[line] = f"{key or lines[line].split('=')[0]} = {value}"
    with contextlib.suppress(retrieval.InputError):
        assert parse_config("\n".join(lines)).data[0].kind == "profile"


@seeded
@given(st.text())
def test_labels_stay_text(label):
    assert not as_text(label).lstrip().startswith(tuple("=+-@"))
    assert as_text(label).isprintable()
    assert as_name(label).replace("_", "").isalnum()
