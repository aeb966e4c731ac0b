"""The parser of the `mtpt` command."""

import json
import os
import subprocess
import sys

import pytest
from snakemake import cli

from mtpt import _cli

HEAVY = {"flopy", "matplotlib", "pandas", "pydantic", "snakemake", "xarray", "mtpt.modflow"}


def test_help_lists_the_commands_and_loads_none_of_their_packages():
    code = """
import contextlib, sys
from mtpt._cli import main
for command in [], ["tabulate"], ["transport"]:
    with contextlib.suppress(SystemExit):
        main([*command, "--help"])
print(*sys.modules, file=sys.stderr)
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    for words in "{reproduce,tabulate,transport}", "--set NUMBER", "--reactions FILE":
        assert words in done.stdout
    assert HEAVY.isdisjoint(done.stderr.split())


@pytest.mark.parametrize(
    "arguments",
    [
        [],
        ["simulate"],
        ["transport"],
        ["transport", "model", "--threads", "2"],
        ["tabulate", "a", "b"],
    ],
)
def test_a_wrong_call_shows_the_usage(arguments, capsys):
    with pytest.raises(SystemExit, match="2"):
        _cli.main(arguments)
    assert capsys.readouterr().err.startswith("usage: mtpt")


@pytest.fixture
def handed_over(monkeypatch):
    """Run `mtpt reproduce`, and return the arguments that it adds to Snakemake's usual ones."""

    def run(*arguments):
        _cli.main(["reproduce", *arguments])
        return sys.argv[sys.argv.index("--snakefile") + 2 :]

    monkeypatch.setattr(cli, "main", lambda: None)
    monkeypatch.setattr(sys, "argv", [])
    monkeypatch.setenv("MTPT_CONFIGFILES", "")
    return run


@pytest.mark.parametrize(
    "arguments",
    [
        [],
        ["--help"],
        ["-h"],
        ["--config", "preset=quick", "name=a b"],
        ["-n", "verify", "-k"],
        ["--config", "seed=1", "--", "follow_up"],
    ],
)
def test_reproduce_passes_other_arguments_to_snakemake(arguments, handed_over):
    assert handed_over(*arguments) == arguments


def test_reproduce_keeps_the_settings_files_and_finds_a_shipped_profile(
    handed_over, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    *profile, dry_run = handed_over("--configfile", "a.yaml", "b.yaml", "-n", "--profile", "slurm")
    assert (profile[0], dry_run) == ("--profile", "-n")
    assert profile[1].endswith(f"workflow{os.sep}profiles{os.sep}slurm")
    files = json.loads(os.environ["MTPT_CONFIGFILES"])
    assert files == [str(tmp_path / "a.yaml"), str(tmp_path / "b.yaml")]
