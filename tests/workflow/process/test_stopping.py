"""Ctrl-C and its kin, with stand-ins for Slurm's commands. `make slurm-check` has the real ones."""

import os
import signal
import subprocess
import sys

import pytest
from support import households, write_study

from spillover.workflow.process import launch

# Says what Snakemake's Slurm executor says, and takes a moment to cancel its jobs.
EXECUTOR = """
import sys, time
from spillover.workflow.process.stoppable import heed_one_interrupt
heed_one_interrupt()
try:
    print("SLURM run ID: run-17", "Finished jobid: 1 (Rule: clean)", "1 of 9 steps", sep="\\n")
    sys.stdout.flush()
    time.sleep(60)
except KeyboardInterrupt:
    time.sleep(float(sys.argv[1]))
    sys.exit("cancelled its jobs")
"""
FOLLOWER = """
import signal, sys
from pathlib import Path
from spillover.workflow.process.launch import _follow
ignoring = "ignoring" in sys.argv
signal.signal(signal.SIGINT, signal.SIG_IGN if ignoring else signal.default_int_handler)
signal.signal(signal.SIGHUP, signal.SIG_IGN if ignoring else signal.SIG_DFL)
try:
    _follow([sys.executable, "-c", *sys.argv[1:]], Path("log"), {})
except KeyboardInterrupt:
    sys.exit(130)
"""
# Drops an interrupt, as Snakemake's logger does. Its first job lasts until the scheduler stops.
FORGETFUL = """
import time
try:
    print("Finished jobid: 1 (Rule: clean)", "1 of 9 steps", sep="\\n", flush=True)
    time.sleep(60)
except KeyboardInterrupt:
    print("dropped one", flush=True)

rule last:
    input: "first"
    output: touch("last")

rule first:
    output: touch("first")
    shell:
        "for i in $(seq 200); do grep -q '^Terminating' log && break; sleep 0.1; done;"
        "sleep 1.5; echo wound up"
"""
STOPPABLE = (
    "import runpy; runpy.run_module('spillover.workflow.process.stoppable', run_name='__main__')"
)


def start(folder, *arguments):
    return subprocess.Popen(
        [sys.executable, *arguments],
        cwd=folder,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    )


@pytest.fixture
def cancelled(tmp_path, monkeypatch):
    """The file in which `scancel` leaves its arguments."""
    (tmp_path / "scancel").write_text('#!/bin/sh\necho "$@" >> "$0.given"\n')
    (tmp_path / "scancel").chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    return tmp_path / "scancel.given"


@pytest.mark.parametrize(
    ("send", "number"),
    [
        (os.killpg, signal.SIGINT),
        (os.kill, signal.SIGINT),
        (os.kill, signal.SIGTERM),
        (os.kill, signal.SIGHUP),
    ],
)
def test_snakemake_finishes_cancelling_its_jobs(send, number, tmp_path, cancelled):
    with start(tmp_path, "-c", FOLLOWER, EXECUTOR, "0.4") as run:
        assert "done: clean" in run.stderr.readline()
        send(run.pid, number)
        assert "Stopping the jobs" in run.stderr.read()
    assert run.returncode == 130
    assert (tmp_path / "log").read_text().endswith("cancelled its jobs\n")
    assert cancelled.read_text() == "--name=run-17\n"


def test_two_requests_at_one_instant_do_not_spoil_the_last_words():
    together = (
        "import signal; both = [signal.SIGINT, signal.SIGUSR1];"
        "signal.pthread_sigmask(signal.SIG_BLOCK, both); [*map(signal.raise_signal, both)];"
        "signal.pthread_sigmask(signal.SIG_UNBLOCK, both)"
    )
    executor = EXECUTOR.replace("time.sleep(60)", together)
    run = subprocess.run([sys.executable, "-c", executor, "0"], capture_output=True, text=True)
    assert run.stderr == "cancelled its jobs\n"


def test_a_request_that_snakemake_misses_is_repeated(tmp_path, cancelled):
    missing_one = "import signal; signal.signal(signal.SIGUSR1, lambda *_: heed_one_interrupt())"
    executor = EXECUTOR.replace("heed_one_interrupt()", missing_one)
    with start(tmp_path, "-c", FOLLOWER, executor, "0") as run:
        run.stderr.readline()
        run.terminate()
    assert (tmp_path / "log").read_text().endswith("cancelled its jobs\n")


def test_an_interrupt_that_snakemake_drops_is_repeated_until_it_is_heeded(tmp_path):
    (tmp_path / "Snakefile").write_text(FORGETFUL)
    with start(tmp_path, "-c", FOLLOWER, STOPPABLE, "--cores", "1") as run:
        assert "done: clean" in run.stderr.readline()
        run.terminate()
        run.stderr.read()
    log = (tmp_path / "log").read_text()
    assert "dropped one" in log
    assert not (tmp_path / "last").exists()
    if "wound up" in log:  # Unless it stopped before its first job, it was left to wait for that.
        assert log.index("\nwound up") < log.index("WorkflowError")


def test_asking_again_stops_the_waiting_and_still_cancels(tmp_path, cancelled):
    with start(tmp_path, "-c", FOLLOWER, EXECUTOR, "60") as run:
        run.stderr.readline()
        os.killpg(run.pid, signal.SIGINT)
        with pytest.raises(subprocess.TimeoutExpired):
            run.wait(1.5)
        os.killpg(run.pid, signal.SIGINT)
    assert run.returncode == 130
    assert "cancelled" not in (tmp_path / "log").read_text()
    assert cancelled.read_text() == "--name=run-17\n"


def test_a_run_under_nohup_in_the_background_ignores_what_it_should(tmp_path, cancelled):
    with start(tmp_path, "-c", FOLLOWER, EXECUTOR, "0", "ignoring") as run:
        run.stderr.readline()
        os.killpg(run.pid, signal.SIGINT)
        os.killpg(run.pid, signal.SIGHUP)
        with pytest.raises(subprocess.TimeoutExpired):
            run.wait(0.5)
        run.terminate()
    assert (tmp_path / "log").read_text().endswith("cancelled its jobs\n")


def test_jobs_that_cannot_be_cancelled_are_named(tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("PATH", str(tmp_path))
    command = [sys.executable, "-c", "print('SLURM run ID: run-17'); raise SystemExit(1)"]
    assert launch._follow(command, tmp_path / "log", {}) == 1
    assert "scancel --name=run-17" in capsys.readouterr().err


def test_the_real_snakemake_stops_in_order(tmp_path):
    write_study(tmp_path, households(60))
    with start(tmp_path, "-m", "spillover", "run", "study.yaml", "--out", "out") as run:
        assert "done: " in run.stderr.readline()
        run.terminate()
        said = run.stderr.read()
    assert run.returncode == 130
    assert said.endswith("Interrupted. The same command resumes the run.\n")
    log = (tmp_path / "out/.spillover/snakemake.log").read_text()
    # Inside an input function, Snakemake reports the interrupt as that function's error.
    assert "Terminating processes on user request" in log or "KeyboardInterrupt" in log
    assert not (tmp_path / "out/manifest.json").exists()
