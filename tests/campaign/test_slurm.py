import os
import sys

import pytest

from rbmi.cli import main
from tests.support import cli, result_bytes


@pytest.mark.skipif(
    not os.environ.get("RBMI_TEST_SLURM"), reason="needs the one-node Slurm that .ci/run starts"
)
@pytest.mark.skipif(
    " " in sys.executable, reason="Snakemake cannot submit from a path with a space"
)
def test_a_campaign_on_slurm_gives_the_bytes_of_a_local_one(finished, fresh):
    extra = ["--slurm-init-seconds-before-status-checks", 2, "--seconds-between-status-checks", 2]
    extra += ["--slurm-status-command", "squeue"]  # this cluster has no accounting database
    cli("run", "study.yaml", "--profile", "slurm", "--", *extra, cwd=fresh, timeout=500)
    log = (fresh / "results/my study/logs/snakemake.log").read_text()
    submitted = log.count("submitted with SLURM jobid")
    assert 0 < submitted < 10, "of ten jobs, the small ones should be grouped"
    assert result_bytes(fresh) == result_bytes(finished)


def test_an_environment_that_jobs_could_not_start_from_is_refused(monkeypatch, capsys):
    monkeypatch.setattr(sys, "executable", "/my env/python")
    assert main(["run", "study.yaml", "--profile", "slurm"]) == 2
    assert "a space in its path" in capsys.readouterr().err
