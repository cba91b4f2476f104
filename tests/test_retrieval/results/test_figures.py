"""Figures for a journal, and the order of the report."""

import dataclasses
import json

import numpy as np
import pytest

import retrieval
from retrieval import InputError
from retrieval.command import main
from retrieval.plots import plot_corner, plot_profile, plot_spectrum
from retrieval.report.symbols import symbol_of
from support import ROOT

STORED = ROOT / "tests" / "stored"


@pytest.mark.integration
@pytest.mark.parametrize(("form", "start"), [("pdf", b"%PDF"), ("svg", b"<?xml")])
def test_vector_formats(form, start, tmp_path):
    options = ["--format", form, "--output", str(tmp_path), "--no-caption"]
    assert main(["plot", str(STORED / "v2" / "posterior.nc"), *options]) == 0
    for name in ("profile", "corner", "traces"):
        content = (tmp_path / f"{name}.{form}").read_bytes()
        assert content.startswith(start) and b"/Type3" not in content


def test_the_corner_plot_shows_what_is_asked_for():
    result = retrieval.load_result(STORED / "v2" / "posterior.nc")
    figure = plot_corner(result, ["t_int", "t_eff"], caption=False)
    assert len(figure.axes) == 3 and not figure.texts and plot_corner(result).texts
    assert figure.axes[1].get_xlabel() == r"$T_\mathrm{int}$ ($\mathrm{K}$)"
    with pytest.raises(InputError, match="no draws of 'tint'"):
        plot_corner(result, ["tint"])


def test_an_offset_is_taken_out_of_the_data():
    result = retrieval.load_result(STORED / "v2" / "eclipse.nc")
    fixed = json.dumps(result.fixed | {"offset_ppm": 150.0})
    shifted = dataclasses.replace(result, attrs=result.attrs | {"fixed": fixed})
    before, after = (plot_spectrum(x).axes[0].containers[-1] for x in (result, shifted))
    np.testing.assert_allclose((after[0].get_xydata() - before[0].get_xydata())[:, 1], -150)
    assert after.get_label().endswith("shifted by −150 ppm")


def test_the_profile_spans_the_contribution_function():
    result = retrieval.load_result(STORED / "v2" / "eclipse.nc")
    bottom, top = plot_profile(result).axes[0].get_ylim()
    weights = result.curves.contribution
    shown = weights.where((weights.level >= top) & (weights.level <= bottom)).sum("level")
    assert (shown / weights.sum("level")).min() > 0.99


def test_the_report_leads_with_the_answers_and_cites_only_what_was_used():
    result = retrieval.load_result(STORED / "v2" / "posterior.nc")
    text = result.report()
    places = [text.index(x) for x in ("T_int", "Quality of the fit", "Warnings", "What to cite")]
    assert places == sorted(places) and not {"t_mu", "p_rcb", "shrinkage"} & {*text.split()}
    cited = " ".join(result.citations.values())
    assert "Parmentier" in cited and "FastChem" not in cited and "nautilus" not in cited
    changed = {"chemistry": "quenched", "method": "nested"}
    cited = str(dataclasses.replace(result, attrs=result.attrs | changed).citations)
    assert "FastChem" in cited and "Zahnle" in cited and "nautilus" in cited


def test_a_ratio_has_the_symbols_of_its_parts():
    assert symbol_of("t_eff/t_eq").math == r"T_\mathrm{eff}/T_\mathrm{eq}"
    assert symbol_of("t_eff/mine").tag == "t_eff/mine"
    assert symbol_of("t_int/albedo", "K").unit == r"\mathrm{K}"
