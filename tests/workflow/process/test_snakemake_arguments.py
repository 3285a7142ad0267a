"""What follows `--`, checked against Snakemake's own parser and its search for profiles."""

from types import SimpleNamespace

import pytest
from snakemake import __version__
from snakemake.cli import get_argument_parser

from spillover.cli.main import main
from spillover.workflow.locations import PROFILES
from spillover.workflow.process import arguments
from spillover.workflow.process.arguments import is_inspection, with_profiles


@pytest.fixture
def home(tmp_path, monkeypatch):
    folders = SimpleNamespace(user_config_dir=tmp_path / "user", site_config_dir=tmp_path / "site")
    monkeypatch.setattr("snakemake.common.APPDIRS", folders)
    monkeypatch.chdir(tmp_path)
    return tmp_path.resolve()


def add_profile(folder):
    folder.mkdir(parents=True)
    (folder / "config.yaml").write_text("jobs: 3\n")
    return str(folder)


def test_every_profile_of_the_users_comes_before_the_shipped_one(home):
    assert with_profiles(["--profile", "slurm"]) == ["--profile", str(PROFILES / "slurm")]
    for place in ("site/slurm", "user/slurm", "slurm"):
        own = add_profile(home / place)
        assert with_profiles(["-k", "--profile", "slurm"]) == ["-k", "--profile", own]
        assert with_profiles(["--profile=slurm"]) == [f"--profile={own}"]


def test_a_workflow_profile_may_be_in_the_users_profiles_folder(home):
    assert with_profiles(["--profile", "profiles/slurm"])[1] == str(PROFILES / "slurm")
    own = add_profile(home / "profiles/slurm")
    assert with_profiles(["--workflow-profile", "slurm"])[1] == own
    assert with_profiles(["--profile", "profiles/slurm"])[1] == own


def test_a_folder_of_logs_is_no_profile(home):
    (home / "slurm").mkdir()
    assert with_profiles(["--profile", "slurm"])[1] == str(PROFILES / "slurm")


@pytest.mark.parametrize("given", [["--profile", "none"], ["--profile", "absent"], ["--profile"]])
def test_other_names_are_left_to_snakemake(given, home):
    assert with_profiles(given) == given


def test_the_inspecting_flags_are_snakemakes_and_no_other_is_taken_for_one():
    flags = {flag for action in get_argument_parser()._actions for flag in action.option_strings}
    assert {flag for flag in flags if is_inspection([flag])} == arguments._INSPECTING
    assert all(is_inspection([flag]) for flag in ("--dry", "--report=all.zip", "-np"))
    assert not is_inspection(["--", "effects.csv"])


def test_snakemakes_version_is_printed_and_nothing_is_written(home, capfd):
    assert main(["demo", "--", "--version"]) == 0
    assert capfd.readouterr().out.strip() == __version__
    assert list(home.iterdir()) == []


def test_verify_refuses_a_dry_run(home, capsys):
    with pytest.raises(SystemExit, match="2"):
        main(["verify", "results", "--", "-n"])
    assert "must run the study" in capsys.readouterr().err
