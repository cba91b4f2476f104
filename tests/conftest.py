import gc
import os
import tempfile
from pathlib import Path

import jax
import pytest

from support import SHARED

jax.config.update("jax_enable_x64", True)
os.environ.setdefault("MPLBACKEND", "Agg")


def pytest_configure(config):
    """Compile less: without LLVM's optimisations, and once for all workers and commands."""
    gc.set_threshold(100_000)  # Tracing makes millions of objects, but little garbage.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # The workers already fill the cores.
    flags = ["--xla_backend_optimization_level=0"]
    if jax.__version_info__ < (0, 11):  # XLA aborts on a flag that it does not know
        flags.append("--xla_cpu_use_fusion_emitters=false")
    os.environ.setdefault("XLA_FLAGS", " ".join(flags))
    if "JAX_COMPILATION_CACHE_DIR" not in os.environ:
        folder = tempfile.TemporaryDirectory(prefix="jaxpt-tests-")
        config.add_cleanup(folder.cleanup)
        os.environ["JAX_COMPILATION_CACHE_DIR"] = folder.name
    jax.config.update("jax_compilation_cache_dir", os.environ["JAX_COMPILATION_CACHE_DIR"])
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)


@pytest.fixture(autouse=True)
def room_for_compiled_code():
    """Each compiled kernel is a memory map, and Linux allows a process 65,530 of them."""
    maps = Path("/proc/self/maps")
    if maps.exists() and maps.read_bytes().count(b"\n") > 35_000:
        jax.clear_caches()
        gc.collect()


@pytest.fixture(scope="session")
def data():
    """Other people's data, which is not part of the repository."""
    if not (SHARED / "data").is_dir():
        if os.environ.get("JAXPT_REQUIRE_ALL"):
            pytest.fail(f"{SHARED / 'data'} is missing")
        pytest.skip("needs the validation data in ../shared/data")
    return SHARED / "data"


@pytest.fixture(params=["float64", "float32"])
def precision(request):
    with jax.enable_x64(request.param == "float64"):
        yield request.param


@pytest.fixture
def few_prior_draws(monkeypatch):
    """A result describes only 32 draws of its prior, which would be most of a spectral test."""
    for name in ("_PRIOR_DRAWS", "_FEW_DRAWS"):
        monkeypatch.setattr(f"retrieval.results.running.{name}", 32)
