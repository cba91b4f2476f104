"""PandExo's output, in the layouts that pandexo.engine 2026.7 writes."""

import contextlib
import os
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from retrieval import InputError, RetrievalWarning
from retrieval.analysis.proposal import Proposal

WAVE, ERROR = np.array([3.0, 3.1, 3.2, 3.3]), np.array([20e-6, 25e-6, 30e-6, 35e-6])
OF_PHASES = {"Primary/Secondary": "fp/f*", "Calculation Type": "phase_spec_fml"}


def simulation(error=ERROR, **more):
    spectrum = {"wave": WAVE, "spectrum": 0 * WAVE, "error_w_floor": error}
    return {"FinalSpectrum": spectrum, "input": {"Primary/Secondary": "fp/f*"}, **more}


def with_wave(wave):
    return {"FinalSpectrum": {"wave": wave, "error_w_floor": ERROR}}


class Pointers:
    """An array of objects over raw bytes, which NumPy would follow as addresses."""

    def __reduce__(self):
        return np.ndarray, ((4,), np.dtype(object), b"A" * 32)


@pytest.mark.parametrize("protocol", [0, 2, 4, 5, "text"])
def test_the_bins_and_their_errors_in_ppm(protocol, tmp_path):
    path = tmp_path / ("run.p" if protocol == 0 else "run")
    if protocol == "text":
        rows = np.transpose([WAVE, 0 * WAVE + 1e-3, 0 * WAVE + 2e-3, ERROR])
        np.savetxt(path, rows, header="#wave spectrum spectrum_w_rand error_w_floor", comments="")
    else:
        path.write_bytes(pickle.dumps(simulation(), protocol))
    rows = Proposal.of("eclipse", path).rows
    np.testing.assert_allclose(rows["error"], [20, 25, 30, 35])
    np.testing.assert_allclose([rows["wavelength"], rows["half_width"]], [WAVE, [0.05] * 4])


def test_a_saturated_bin_is_dropped_and_does_not_widen_its_neighbours(tmp_path):
    (tmp_path / "a.p").write_bytes(pickle.dumps(simulation(np.where(WAVE == 3.1, 1e10, ERROR))))
    with pytest.warns(RetrievalWarning, match="dropped 1 bins .* at 3.1 µm"):
        rows = Proposal.of("eclipse", tmp_path / "a.p").rows
    np.testing.assert_allclose(rows["half_width"], [0.05] * 3)


def test_a_pickle_runs_nothing(tmp_path):
    class MakesAFolder:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "made"),)

    (tmp_path / "a.p").write_bytes(pickle.dumps(simulation(extra=MakesAFolder())))
    assert len(Proposal.of("eclipse", tmp_path / "a.p").rows) == 4
    assert not (tmp_path / "made").exists()


@pytest.mark.parametrize(
    ("kind", "content", "cause"),
    [
        ("transit", pickle.dumps(simulation()), "simulation of eclipse, and not of transit"),
        ("eclipse", pickle.dumps([{"a": simulation()}, {"b": simulation()}]), "holds 2 PandExo"),
        ("eclipse", pickle.dumps(simulation())[:90], "is damaged"),
        ("eclipse", pickle.dumps(simulation(input=OF_PHASES)), "phase curve, whose `wave` holds"),
        ("eclipse", pickle.dumps(with_wave(20 * WAVE)), "from 60 to 66.*phase curve"),
        ("eclipse", pickle.dumps(with_wave(Pointers())), "is damaged"),
        ("eclipse", pickle.dumps(with_wave(WAVE.astype(object))), "is damaged"),
        ("eclipse", b"\x80\x04})" + b"\x85" * 200_000 + b"Ns.", "holds 0 PandExo"),
        ("eclipse", b"\x80\x04]\x94h\x00a.", "holds 0 PandExo"),
        ("eclipse", b"\x80\x05\x96" + (1 << 40).to_bytes(8, "little"), "is damaged"),
    ],
    ids=["kind", "two", "cut", "phase", "times", "pointers", "objects", "deep", "loop", "huge"],
)
def test_a_wrong_file_is_refused(kind, content, cause, tmp_path):
    (tmp_path / "a.p").write_bytes(content)
    with pytest.raises(InputError, match=cause):
        Proposal.of(kind, tmp_path / "a.p")


@pytest.mark.parametrize("protocol", [2, 5])
@pytest.mark.parametrize("form", [WAVE.astype(">f4"), WAVE.tolist(), list(WAVE), WAVE[::-1][::-1]])
def test_hubbles_bins_share_one_error(form, protocol, tmp_path):
    run = {"planet_spec": {"binwave": form, "error": np.float64(3e-5)}, (1, 2): {3}}
    (tmp_path / "a.p").write_bytes(pickle.dumps(run, protocol))
    rows = Proposal.of("transit", tmp_path / "a.p").rows
    np.testing.assert_allclose([rows["wavelength"], rows["error"]], [WAVE, [30] * 4], 1e-6)


@pytest.mark.filterwarnings("ignore")
@settings(derandomize=True, database=None, deadline=None, max_examples=150)
@given(
    protocol=st.sampled_from([0, 2, 5]),
    changes=st.lists(st.tuples(st.floats(0, 0.999), st.integers(0, 255)), min_size=1, max_size=3),
)
def test_a_damaged_pickle_gives_bins_or_an_input_error(tmp_path_factory, protocol, changes):
    content = bytearray(pickle.dumps(simulation(), protocol))
    for place, byte in changes:
        content[int(place * len(content))] = byte
    path = tmp_path_factory.getbasetemp() / "damaged.p"
    path.write_bytes(content)
    with contextlib.suppress(InputError):
        rows = Proposal.of("eclipse", path).rows
        assert (rows["wavelength"] > 0).all() and (rows["error"] > 0).all()
