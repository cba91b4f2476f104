"""Bin widths that follow from the spacing, against the grids that the centres were made from."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import retrieval
from retrieval import RetrievalWarning
from retrieval.analysis.proposal import Proposal
from retrieval.command import main
from retrieval.data import kind_of
from retrieval.files.widths import from_spacing

ARCHIVE = "CENTRALWAVELNG,BANDWIDTH,ESPECLIPDEP,ESPECLIPDEPERR1,ESPECLIPDEPERR2"
GRID = 3 + 0.1 * np.arange(8)


def written(tmp_path, heading, *columns):
    rows = (",".join(map(str, row)) for row in np.broadcast(*columns))
    (tmp_path / "a.csv").write_text("\n".join([heading, *rows]))
    return tmp_path / "a.csv"


def data_set(path, kind="eclipse", **keys):
    """The data set that a config's section gives."""
    section = kind_of(kind).section(kind=kind, file=path.name, **keys)
    return kind_of(kind).from_section(section, lambda name: path)


@settings(derandomize=True, database=None, deadline=None, max_examples=150)
@given(
    power=st.floats(20, 300),
    constant=st.booleans(),
    runs=st.lists(st.tuples(st.integers(4, 12), st.floats(0.5, 30)), min_size=1, max_size=4),
)
def test_bins_touch_their_neighbours_and_stop_at_gaps(power, constant, runs):
    start, low = 0.0, []
    for count, gap in runs:
        low += [*start + np.arange(count)]
        start += count + gap
    places = np.array([low, np.add(low, 1)]) / power
    low, high = 2 + 2 * places if constant else 2 * np.exp(places)
    found = from_spacing((low + high) / 2)
    np.testing.assert_allclose(found, (high - low) / 2, rtol=0.6 / power)


@pytest.mark.parametrize(
    ("centres", "widths"),
    [
        ([1.0, 1.1, 1.2, 1.3, 1.5, 1.7, 1.8, 1.9, 2.0], [0.1] * 9),  # two bins were masked
        ([3.0, 3.1, 3.2, 3.3, 3.5, 3.8, 4.1, 4.4], [0.1] * 4 + [0.3] * 4),
        ([3.0, 3.1, 3.2, 3.3, 3.32, 3.4, 3.42, 3.52, 3.62, 3.72], [0.1] * 10),  # two orders meet
        ([1.1, 1.2, 1.3, 1.4, 3.6, 4.5], [0.1] * 4 + [np.nan] * 2),
        ([1.25, 1.65, 2.15, 3.6, 4.5, 5.8, 8.0], [np.nan] * 7),
        ([10.0, 12.8, 15.0, 18.0, 21.0, 25.5], [np.nan] * 6),  # MIRI's filters
        ([1.1, 1.2, 1.3], [np.nan] * 3),
    ],
    ids=["masked", "two resolutions", "orders", "with Spitzer", "photometry", "MIRI", "three"],
)
def test_only_a_clear_spacing_gives_a_width(centres, widths):
    np.testing.assert_allclose(2 * from_spacing(np.array(centres)), widths)


def test_each_instrument_has_its_own_spacing_and_dropped_rows_count(tmp_path):
    centres, depths = np.r_[GRID, GRID[::2] + 0.03], np.r_[[400, np.nan] * 4, [500] * 4]
    labels = ["F322W2"] * 8 + ["b"] * 4
    path = written(tmp_path, "wl_um,depth_ppm,error_ppm,instrument", centres, depths, 20, labels)
    with pytest.warns(RetrievalWarning, match="dropped 4"):
        table = retrieval.read_eclipse(path)
    expected = np.where(table["instrument"] == "b", 0.1, 0.05)
    np.testing.assert_allclose(table["half_width"].value, expected)


def test_a_stated_width_is_obeyed(tmp_path):
    path = written(tmp_path, "wl_um,depth_ppm,error_ppm", GRID, 400, 20)
    stated = data_set(path, half_width_um=0.02)
    assert ([*stated.half_width], stated.width_note) == ([0.02] * 8, "")
    path = written(tmp_path, "wl_um,width_um,depth_ppm,error_ppm", GRID, 0.2, 400, 20)
    with pytest.warns(RetrievalWarning, match="twice as wide as their spacing"):
        np.testing.assert_allclose(data_set(path).half_width, 0.1)


@pytest.mark.parametrize(
    ("stated", "right", "origin"),
    [
        ([0.05] * 8, [0.1] * 8, "doubled"),
        ([0.2] * 8, [0.1] * 8, "halved"),
        ([0.1] * 8, [0.1] * 8, "file"),
        ([0.03] * 8, [0.03] * 8, "file"),
        (["null"] * 8, [0.1] * 8, "spacing"),
    ],
)
def test_the_archives_bandwidth_is_checked_against_the_spacing(stated, right, origin, tmp_path):
    table = retrieval.read_eclipse(written(tmp_path, ARCHIVE, GRID, stated, 0.04, 0.002, -0.002))
    np.testing.assert_allclose(2 * table["half_width"].value, right)
    assert set(table["width_origin"]) == {origin}


def test_only_the_wrong_part_of_an_archive_table_is_corrected(tmp_path):
    centres, widths = np.r_[GRID, GRID + 2], [0.1] * 8 + [0.05] * 8
    table = retrieval.read_eclipse(written(tmp_path, ARCHIVE, centres, widths, 0.04, 0.002, -0.002))
    np.testing.assert_allclose(table["half_width"].value, 0.05)


def test_the_command_a_fit_and_a_proposal_report_the_widths(tmp_path, capsys):
    path = written(tmp_path, "wl_um,temperature_K,error_K", GRID, 1400, 20)
    assert main(["read", str(path), "--kind", "brightness"]) == 0
    printed = capsys.readouterr()
    assert "3.1,0.05,1400,20" in printed.out
    assert "8 of the 8 points" in printed.err and "half widths are 0.05 µm" in printed.err
    (tmp_path / "fit.toml").write_text(
        "planet = { t_eq = 1400, gravity = 25, t_int = 99 }\n"
        f'[[data]]\nkind = "brightness"\nfile = {json.dumps(str(path))}'
    )
    problem = retrieval.load_config(tmp_path / "fit.toml").retrieval
    np.testing.assert_allclose(problem.points.half_width_um, 0.05)
    assert any("halfway to its neighbours" in note for note in problem.notes)
    with pytest.warns(RetrievalWarning, match="halfway to its neighbours"):
        np.testing.assert_allclose(Proposal.of("brightness", path).rows["half_width"], 0.05)


def test_every_table_of_the_archive_has_its_widths(data):
    paths = sorted((data / "archive").iterdir())
    found = {x.name: data_set(x, "transit" if "WASP_39" in x.name else "eclipse") for x in paths}
    assert len(found) == 15 and sum(bool(x.width_note) for x in found.values()) == 5
    for name, x in found.items():
        centres, first = np.unique(x.wavelength.value, return_index=True)
        filled = (x.half_width[first][1:] + x.half_width[first][:-1]) / np.diff(centres)
        assert np.isfinite(x.half_width).all(), name
        assert np.mean(np.abs(filled - 1) < 0.03) > 0.94, name
    np.testing.assert_allclose(found["HD_149026_b_3.11121_5160_1.tbl"].half_width, 0.01)
    np.testing.assert_allclose(found["GJ_436_b_3.10974_5610_3.tbl"].half_width, 0.125)
    soss = found["WASP_17_b_3.11446_5536_2.tbl"]  # two orders at one resolving power
    np.testing.assert_allclose(soss.wavelength.value / soss.half_width / 2, 98.3, rtol=0.015)


def test_columns_overrule_the_check_of_the_archives_widths(tmp_path):
    path = written(tmp_path, ARCHIVE, GRID, 0.2, 0.04, 0.002, -0.002)
    with pytest.warns(RetrievalWarning, match="twice as wide"):
        table = retrieval.read_eclipse(path, "wavelength_um,width_um,depth_pct,error_pct,skip")
    np.testing.assert_allclose(table["half_width"].value, 0.1)
