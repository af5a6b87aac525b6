"""Fixtures for the whole suite, so that each gait is solved and each kernel compiled once."""

import csv
import gc
import importlib.util
import os
import tempfile
from pathlib import Path

import jax
import pytest
from hypothesis import settings

import natloco_jax as nl
from natloco_jax._runtime import builds, programs
from natloco_jax._runtime.threads import in_turn
from natloco_jax.driven.at_frequency import from_rest

DATA = Path(__file__).parent / "data"
MAPS = Path("/proc/self/maps")
SPEEDS = [0.01, 0.1, 1.0, 10.0, 40.0, 160.0]

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=25)
settings.load_profile("seeded")
os.environ["MPLBACKEND"] = "Agg"
# Most of the suite's time is compilation, and LLVM's optimiser is half of that.
FLAGS, OPTIMISED = "--xla_backend_optimization_level=0", {"xla_backend_optimization_level": 2}
if jax.__version_info__ < (0, 11):  # XLA aborts at a flag that it does not know.
    FLAGS += " --xla_cpu_use_fusion_emitters=false --xla_cpu_opt_preset=FAST_COMPILE"
    OPTIMISED |= {"xla_cpu_opt_preset": "CPU_OPT_PRESET_DEFAULT"}
if not importlib.util.find_spec("jax_plugins"):  # A GPU is tested as users compile for it.
    os.environ.setdefault("XLA_FLAGS", FLAGS)
# Tracing makes millions of objects that live on, which need no frequent scans.
gc.set_threshold(100_000, 20, 100)


def pytest_configure(config):
    """One compilation cache for the run: its workers and the commands that it starts inherit it."""
    if "JAX_COMPILATION_CACHE_DIR" not in os.environ:
        folder = tempfile.TemporaryDirectory(prefix="natloco-tests-", ignore_cleanup_errors=True)
        config.add_cleanup(folder.cleanup)
        os.environ["JAX_COMPILATION_CACHE_DIR"] = folder.name
    os.environ["NATLOCO_CACHE_DIR"] = os.environ["JAX_COMPILATION_CACHE_DIR"]
    os.environ["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0.1"
    jax.config.update("jax_compilation_cache_dir", os.environ["JAX_COMPILATION_CACHE_DIR"])
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)


def pytest_runtest_teardown():
    """JAX keeps every program that a test compiles, and XLA crashes at Linux's limit of maps."""
    if MAPS.exists() and MAPS.read_bytes().count(b"\n") > 48_000:
        builds._slot.cache_clear()
        jax.clear_caches()
        gc.collect()


@pytest.fixture(scope="session", autouse=True)
def optimised_runs_from_rest():
    """These last thousands of periods, so their one kernel is worth LLVM's optimiser."""
    options = programs.known(builds.options()) | OPTIMISED
    optimised = jax.jit(in_turn(from_rest._spans.__wrapped__), compiler_options=options)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(from_rest, "_spans", optimised)
        yield


@pytest.fixture(scope="module")
def long_runs():
    """A program that has run for two seconds is built again, with LLVM's optimiser."""

    made, optimised = set(), set()

    def fill(slot, call):
        made.add(slot)
        with slot.lock:
            slot.quick = slot not in optimised  # Only then is its time counted.
            if slot.program is None:
                slot.program = programs.obtain(call, builds.options())
            elif slot.quick and slot.spent > 2.0:
                optimised.add(slot)
                slot.program = programs.obtain(call, builds.options() | OPTIMISED)
            return slot.program

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(builds._Slot, "fill", fill)
        yield
    for slot in made:  # Elsewhere a test may count what is compiled.
        slot.quick = False


@pytest.fixture(scope="session")
def data():
    """The folder of mechanism files and reference tables."""
    return DATA


@pytest.fixture(scope="session")
def reference():
    """The rows of the reference gaits, with numbers as floats."""
    with (DATA / "gaits.csv").open() as file:
        rows = list(csv.DictReader(file))
    return [{k: v if k == "mechanism" else float(v) for k, v in row.items()} for row in rows]


@pytest.fixture(scope="session")
def two():
    """The 2SEG's family IP-1 at the reference speeds, of both signs."""
    return nl.families(nl.two_segment(), SPEEDS + [-v for v in SPEEDS])


@pytest.fixture(scope="session")
def three():
    """The 3SEG's families IP-1, IP-2 and AP-1 at the reference speeds, of both signs."""
    return nl.families(nl.three_segment(), SPEEDS + [-v for v in SPEEDS])
