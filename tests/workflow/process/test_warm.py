"""Jobs that are forked from one warm process."""

import sys

import pytest
from support import python

MANY_AT_ONCE = """
import multiprocessing, time
from multiprocessing import forkserver
from concurrent.futures import ThreadPoolExecutor
from subprocess import CalledProcessError
from spillover.workflow.process.warm import run_warm

def status(code):
    try:
        run_warm(multiprocessing.get_context("forkserver"), f"{code}.py")
    except CalledProcessError as error:
        return error.returncode
    return 0

multiprocessing.set_forkserver_preload(["pkgutil"])
read = forkserver.read_signed
forkserver.read_signed = lambda pipe: time.sleep(0.005) or read(pipe)
with ThreadPoolExecutor(8) as pool:
    print(*pool.map(status, [0, 3] * 30))
"""


@pytest.mark.skipif(sys.platform != "linux", reason="jobs are forked on Linux only")
def test_jobs_that_end_together_each_keep_their_exit_code(tmp_path):
    for code in (0, 3):
        (tmp_path / f"{code}.py").write_text(f"raise SystemExit({code})")
    assert python("-c", MANY_AT_ONCE, cwd=tmp_path).stdout.split() == ["0", "3"] * 30


TOO_LATE = """
import multiprocessing, time, psutil
from snakemake.benchmark import BenchmarkRecord
from spillover.workflow.process.warm import run_warm

watch = psutil.Process
def late(pid):
    while psutil.pid_exists(pid):
        time.sleep(0.01)
    return watch(pid)

psutil.Process = late
run_warm(multiprocessing.get_context("forkserver"), "job.py", record := BenchmarkRecord())
print(record.to_tsv(False))
"""


@pytest.mark.skipif(sys.platform != "linux", reason="jobs are forked on Linux only")
def test_a_job_that_ends_before_it_is_watched_has_not_failed(tmp_path):
    (tmp_path / "job.py").write_text("print('ran')")
    printed = python("-c", TOO_LATE, cwd=tmp_path).stdout.split()
    assert printed[0] == "ran" and "NA" in printed
