"""Keeping a second run out, on a file system that has no locks."""

import errno
import socket
import subprocess

import pytest

from spillover import InputError
from spillover.workflow.store.layout import study_folder


@pytest.fixture(params=[errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP])
def folder(request, tmp_path, monkeypatch):
    def flock(*_):
        raise OSError(request.param, "no locks here")

    monkeypatch.setattr("fcntl.flock", flock)
    monkeypatch.setattr("spillover.workflow.store.folder._LOCK_WAIT_SECONDS", 0)
    study_folder(tmp_path).claim()
    return study_folder(tmp_path)


def tickets(folder):
    return list(folder.path.glob(".spillover/lock@*"))


def leave_ticket(folder, host):
    with subprocess.Popen(["true"]) as ended:
        ticket = folder.path / f".spillover/lock@{host}@{ended.pid}@x"
    ticket.touch()
    return ticket


def test_a_second_run_is_kept_out_until_the_first_ends(folder):
    with folder.lock(), pytest.raises(InputError, match="another run is writing"):
        folder.lock()
    assert tickets(folder) == []
    with folder.lock():
        assert len(tickets(folder)) == 1


def test_a_run_killed_on_this_machine_holds_nothing(folder):
    ticket = leave_ticket(folder, socket.gethostname())
    with folder.lock():
        assert not ticket.exists()


def test_a_run_on_another_machine_is_believed_and_named(folder):
    ticket = leave_ticket(folder, "another-node")
    with pytest.raises(InputError, match=f"If that run has ended, delete .*{ticket.name}"):
        folder.lock()
    assert tickets(folder) == [ticket]
