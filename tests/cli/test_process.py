"""What only a real process shows: imports, terminals, pipes and signals."""

import io
import os
import select
import shlex
import signal
import subprocess
import sys
import time

import pandas as pd
import pytest
import tqdm

COMMAND = [sys.executable, "-m", "copulakit"]
FIT = [
    "fit",
    "cars.csv",
    "-f",
    "mpg ~ s(weight, k=5)",
    "-f",
    "power ~ origin",
    "--margins",
    "LN",
    "LN",
    "--copula",
    "F",
]
posix = pytest.mark.skipif(os.name != "posix", reason="needs terminals and signals")

# The command line, made long work by a pause before the fit's first step, and a long one after it.
SLOWED = """
import signal, sys, time, tqdm
from copulakit.cli import main

def update(bar, real=tqdm.tqdm.update):
    bar.delay = bar.mininterval = 0
    real(bar)
    time.sleep(600 * (bar.desc == "Fitting"))

tqdm.tqdm.update = update
signal.signal(signal.SIGINT, signal.default_int_handler)
sys.exit(main())
"""


def test_help_imports_no_numerical_library():
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "copulakit", "fit", "--help"], capture_output=True, text=True
    )
    imported = {line.rpartition("|")[2].strip().partition(".")[0] for line in done.stderr.splitlines()}
    assert done.returncode == 0
    assert "copulakit" in imported
    assert not imported & {"numpy", "scipy", "pandas", "sympy", "matplotlib"}


def test_a_model_saved_by_the_command_predicts_the_same_in_a_fresh_process(run, model, cars):
    assert run(shlex.join([*FIT, "--save", "new.model"])).status == 0
    done = subprocess.run([*COMMAND, "predict", "new.model", "cars.csv"], capture_output=True)
    assert (done.returncode, done.stderr) == (0, b"")
    found = pd.read_csv(io.BytesIO(done.stdout), engine="pyarrow")
    pd.testing.assert_frame_equal(found, model.predict(cars), check_exact=True)


@posix
def test_a_reader_that_stops_early_causes_no_complaint(folder):
    reading, writing = os.pipe()
    os.close(reading)
    done = subprocess.run([*COMMAND, "predict", "cars.model", "cars.csv"], stdout=writing, stderr=subprocess.PIPE)
    os.close(writing)
    assert (done.returncode, done.stderr) == (141, b"")


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a device that is always full")
def test_a_full_disk_behind_standard_output_is_a_short_message(folder):
    with open("/dev/full", "wb") as full:
        done = subprocess.run([*COMMAND, "summary", "cars.model"], stdout=full, stderr=subprocess.PIPE, text=True)
    assert done.returncode == 2
    assert done.stderr.count("\n") == 1


def test_long_work_is_silent_in_a_pipe(run, monkeypatch):
    update = tqdm.tqdm.update
    monkeypatch.setattr(tqdm.tqdm, "update", lambda bar: time.sleep(1.1) or update(bar))
    status, _, err = run(shlex.join(FIT))
    assert (status, err) == (0, "")


@posix
def test_long_work_shows_progress_on_a_terminal_and_ctrl_c_leaves_no_file(folder):
    import termios

    before = set(folder.iterdir())
    screen, terminal = os.openpty()
    termios.tcsetwinsize(terminal, (24, 100))
    command = [sys.executable, "-c", SLOWED, *FIT, "--save", "new.model", "--report", "page.html"]
    shown = b""

    def read_until(words):
        nonlocal shown
        while words not in shown:
            assert select.select([screen], [], [], 60)[0], shown
            shown += os.read(screen, 4096)

    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=terminal) as process:
        try:
            read_until(b"log-likelihood")
            process.send_signal(signal.SIGINT)
            read_until(b"copulakit: interrupted")
            assert (process.wait(60), process.stdout.read()) == (130, b"")
        finally:
            process.kill()
            os.close(screen)
            os.close(terminal)
    assert b"Reading" in shown and b"Traceback" not in shown
    assert set(folder.iterdir()) == before
