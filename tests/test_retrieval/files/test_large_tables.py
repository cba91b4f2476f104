"""Cross sections and fine k-tables, binned to bands that suit a fit."""

import subprocess
import sys

import h5py
import numpy as np
import pytest

import jaxpt
import retrieval
from retrieval import InputError, read_ktable
from retrieval.files import rebinning
from support import optional, worst

LEVELS = np.geomspace(1e-5, 100, 40)
TEMPERATURE = 900 * (1 + LEVELS / 0.03) ** 0.12
BINS = jaxpt.bins(
    np.exp((np.arange(60, 100, 4) + 2) / 100), np.exp((np.arange(60, 100, 4) + 2) / 100) * 0.02
)


@pytest.fixture(autouse=True)
def own_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))


def write_table(path, power, span, shape, terms=None, seed=0):
    """A forest of lines in cm², as TauREx's cross sections or as ExoMolOP's k-coefficients."""
    wavenumber = np.exp(np.arange(*(power * np.log(1e4 / np.array(span[::-1])))) / power)
    rng, count = np.random.default_rng(seed), wavenumber.size - bool(terms)
    lines = np.sort(rng.normal(size=(count, terms or 1)), -1) * 2 + 2 * np.sin(
        wavenumber[:count, None] / 300
    )
    with h5py.File(path, "w") as file:
        file["p"], file["t"] = np.geomspace(1e-5, 100, shape[0]), np.linspace(100, 3400, shape[1])
        file["bin_edges"], file["mol_name"], file["p"].attrs["units"] = wavenumber, [b"H2O"], "bar"
        name, tail = ("kcoeff", (count, terms)) if terms else ("xsecarr", (count,))
        values = file.create_dataset(name, (*shape, *tail), "f8")
        for index, pressure in enumerate(file["p"]):
            logs = (
                lines[None] * (1 - 0.03 * np.log10(pressure)) + file["t"][:][:, None, None] / 2000
            )
            values[index] = 1e-22 * np.exp(logs).reshape(shape[1], *tail)
        values.attrs["units"] = "cm^2/molecule"
        if terms:
            file["weights"] = np.polynomial.legendre.leggauss(terms)[1] / 2
    return path


def brightness(table):
    opacity = jaxpt.table_opacity({"H2O": table}, abundances={"H2O": 1e-3})
    return jaxpt.emission_spectrum(
        LEVELS, TEMPERATURE, gravity=10, opacity=opacity, passbands=BINS
    ).brightness_temperature


def check_against_the_unbinned(path, tolerance):
    binned = read_ktable(path, resolving_power=100, progress=False)
    unbinned = retrieval.files.ktables.open_ktable(path).between(1.7, 2.8)
    assert worst(brightness(binned), brightness(unbinned)) < tolerance
    return binned


@pytest.mark.integration
def test_cross_sections_agree_with_the_unbinned_spectrum_and_with_exo_k(tmp_path, monkeypatch):
    path = write_table(tmp_path / "H2O.h5", 15000, (1.6, 3), (4, 4))
    # Binning this random forest of lines costs 0.33%. Finer bands do not remove that: it is 0.18%
    # at a resolving power of 300, and 0.32% at 1000.
    ours = check_against_the_unbinned(path, 0.004)
    cuts = np.append(ours.edges[:, 0], ours.edges[-1, 1])
    nodes = jaxpt.opacity.ktable.quadrature(16)[0]
    exo_k = optional("exo_k")
    theirs = exo_k.Ktable(
        xtable=exo_k.Xtable(filename=str(path), mol="H2O"),
        wnedges=1e4 / cuts[::-1],
        weights=ours.weights,
        ggrid=nodes,
    )
    # The two differ by 0.61%, since exo_k's own binning is 0.66% from the unbinned spectrum.
    theirs = ours._replace(cross_section=1e-4 * theirs.kdata[:, :, ::-1])
    assert worst(brightness(ours), brightness(theirs)) < 0.007
    monkeypatch.setattr(rebinning, "_binned", None)  # the second time comes from the cache
    assert np.array_equal(read_ktable(path).cross_section, ours.cross_section)


@pytest.mark.integration
def test_tables_of_different_bands_and_weights_share_a_grid(tmp_path):
    fine = read_ktable(write_table(tmp_path / "a.h5", 1000, (1.6, 3), (4, 4), terms=20))
    coarse = read_ktable(write_table(tmp_path / "b.h5", 100, (1, 5), (3, 5), terms=6))
    opacity = jaxpt.table_opacity({"H2O": fine, "CO": coarse}, abundances={"H2O": 1e-3, "CO": 0.0})
    found = jaxpt.emission_spectrum(
        LEVELS, TEMPERATURE, gravity=10, opacity=opacity, passbands=BINS
    )
    assert len(opacity.edges) < 70
    assert worst(found.brightness_temperature, brightness(fine)) < 0.005


def write_kta(path, centres, width=0.0):
    head = [
        np.array([22 + len(centres), len(centres)], "<i4"),
        np.array([centres[0], -1, width], "<f4"),
        np.array([2, 2, 1, 1, 0], "<i4"),
    ]
    rest = [0.5, 1, 0, 0, 1e-5, 100, 100, 3000, *centres, 0, 0, 0, *[1] * (4 * len(centres))]
    path.write_bytes(b"".join(x.tobytes() for x in (*head, np.array(rest, "<f4"))))
    return path


def test_a_kta_keeps_its_gaps_its_width_and_its_unit(tmp_path, data):
    table = read_ktable(data / "opacity" / "exomol" / "H2O_g395.kta")
    assert table.edges[25:27].ravel()[1:3] == pytest.approx([3.72, 3.82], abs=0.005)
    with pytest.raises(ValueError, match="gap from 3.71.* to 3.82"):
        opacity = jaxpt.table_opacity({"H2O": table}, abundances={"H2O": 1e-3})
        jaxpt.emission_spectrum(
            LEVELS, TEMPERATURE, gravity=10, opacity=opacity, passbands=jaxpt.bins(3.77, 0.01)
        )
    stated = read_ktable(write_kta(tmp_path / "a.kta", [1.0, 2.0], 0.2))
    np.testing.assert_allclose(stated.edges, [[0.9, 1.1], [1.9, 2.1]], 1e-6)
    in_wavenumbers = read_ktable(write_kta(tmp_path / "b.kta", [2000.0, 3000, 4000]))
    np.testing.assert_allclose(in_wavenumbers.edges[:, 0], 1e4 / np.array([4500, 3500, 2500]))
    with pytest.raises(InputError, match="wavenumbers"):
        read_ktable(write_kta(tmp_path / "c.kta", [400.0, 500, 600]))


@pytest.mark.integration
@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_full_size_tables_load_in_bounded_memory(tmp_path):
    write_table(tmp_path / "H2O.h5", 1000, (0.3, 50), (22, 27), terms=20)
    write_table(tmp_path / "CO.h5", 15000, (0.3, 50), (22, 27), seed=1)
    (tmp_path / "data.csv").write_text(
        "wavelength_um,half_width_um,temperature_K,error_K\n1,0.005,1000,9\n11,0.05,900,9"
    )
    (tmp_path / "fit.toml").write_text("""
        planet = { t_eq = 900.0, t_int = 100.0, gravity = 10.0 }
        chemistry.kind = "equilibrium"
        emission = { opacity = "molecular", ktables = { H2O = "H2O.h5", CO = "CO.h5" } }
        data = [{ kind = "brightness", file = "data.csv" }]
    """)
    # Not ru_maxrss, which a child inherits from pytest.
    program = "import retrieval; retrieval.load_config('fit.toml')"
    program += "; print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
    done = subprocess.run(
        [sys.executable, "-c", program], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert int(done.stdout) < 2e6
    # Binning costs 0.23% for the k-table, and 0.54% for this forest of lines in cross sections.
    for name, tolerance in {"H2O.h5": 0.003, "CO.h5": 0.006}.items():
        assert (tmp_path / name).stat().st_size > 350e6
        check_against_the_unbinned(tmp_path / name, tolerance)
        (tmp_path / name).unlink()
