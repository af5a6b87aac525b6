"""The command as a process: its start, its cache, its progress and its end."""

import os
import signal
import subprocess
import sys

import pytest

posix = pytest.mark.skipif(os.name != "posix", reason="needs signals and a pseudo-terminal")

SMALL_JOB = """
import jax, natloco_jax as nl
from natloco_jax.mechanics.model import model_of
events, settings = [], dict(jax.config.values)
jax.monitoring.register_event_duration_secs_listener(lambda *_, **more: events.append(str(more)))
print(round(model_of(nl.two_segment()).frequency.item(), 6), "build_model" in str(events))
assert settings.items() <= jax.config.values.items()
"""


def python(code, **environment):
    own = {
        name: value
        for name, value in os.environ.items()
        if not name.startswith(("JAX_", "NATLOCO_"))
    }
    done = subprocess.run(
        [sys.executable, "-c", code], env=own | environment, capture_output=True, text=True
    )
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout


def test_help_imports_nothing_heavy():
    shown = python(
        "import sys; from natloco_jax.cli import COMMANDS, run\n"
        "assert not any(run([*words, '--help']) for words in [(), *zip(COMMANDS)])\n"
        "assert not {'jax', 'numpy', 'matplotlib', 'xarray'} & set(sys.modules)"
    )
    assert "--max-angle" in shown


def test_the_imports_beside_a_job_hold_no_array_library_that_scipy_may_see_half_done():
    pytest.importorskip("dask.array")
    loaded = python(
        "import sys; from natloco_jax.cli.output import writers_meanwhile\n"
        "with writers_meanwhile(True): pass\n"
        "print(*sys.modules)"
    ).split()
    assert {"xarray", "matplotlib.figure"} <= set(loaded)
    assert not {"dask.array", "sparse", "cupy", "torch"} & set(loaded)


def test_the_library_and_run_leave_the_environment_alone(data):
    python(
        "import os\n"
        "from natloco_jax.cli import run\n"
        "import jax.numpy as jnp; assert jnp.ones(1).dtype == 'float64'\n"
        "theirs = dict(os.environ); assert 'JAX_ENABLE_X64' not in theirs\n"
        "import contextlib, io\n"
        "with contextlib.redirect_stderr(io.StringIO()):\n"
        f"    assert run(['verify', {str(data / 'gaits.csv')!r}]) == 2\n"
        "assert os.environ == theirs"
    )


@pytest.mark.skipif(sys.platform != "linux", reason="sets the user's cache by XDG_CACHE_HOME")
def test_a_new_process_runs_a_kept_program_with_no_variable_set(tmp_path):
    first, again = (python(SMALL_JOB, XDG_CACHE_HOME=str(tmp_path)).split() for _ in range(2))
    assert (first, again) == (["3.305689", "True"], ["3.305689", "False"])
    assert list(tmp_path.glob("natloco/programs/program-*"))


@posix
def test_a_terminal_shows_progress_and_ctrl_c_ends_cleanly(tmp_path):
    import pty

    screen, terminal = pty.openpty()
    start = "import signal; signal.signal(2, signal.default_int_handler)\n"
    start += "from natloco_jax.cli import main; main()"
    command = [sys.executable, "-c", start, "families", "3seg", "--out", tmp_path]
    with subprocess.Popen(command, stderr=terminal, env=os.environ | {"TERM": "xterm"}) as job:
        os.close(terminal)
        shown = b""
        for awaited in (b"searching", b"interrupted"):
            while awaited not in shown:
                shown += (more := os.read(screen, 4096))
                assert more, shown
            if awaited == b"searching":
                job.send_signal(signal.SIGINT)
    os.close(screen)
    assert job.returncode == 130 and b"Traceback" not in shown
    assert shown.rfind(b"\x1b[?25h") > shown.rfind(b"\x1b[?25l")  # the cursor is back
    assert {path.name for path in tmp_path.iterdir()} <= {".natloco.json", ".natloco.lock"}
