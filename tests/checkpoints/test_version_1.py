"""Runs that the first release with checkpoints stopped. They are never written again."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from checkpoint_jobs import AT_ONCE

STORED = Path(__file__).parent / "version-1"
FIGURES = ("objective", "time", "qfim", "qzzb", "obb", "bcrb1", "bayes_cost", "mean")


def newest_checkpoints(run):
    paths = (path for path in run.folder.rglob("*.qck") if "previous" not in path.name)
    return {path.read_bytes() for path in paths}


@pytest.mark.parametrize("name", sorted(path.name for path in STORED.iterdir() if path.is_dir()))
def test_a_stored_checkpoint_is_resumed(run_job, tmp_path, name):
    stored = STORED / name
    job = (stored / "job.toml").read_text()
    shutil.copytree(stored / "qestim-state", tmp_path / "out/qestim-state")
    # A run that passed over the checkpoint would end well too, but stop first where a new one does.
    step = run_job(job, "--resume", *AT_ONCE, out="out", expect=75)
    assert newest_checkpoints(step).isdisjoint(
        newest_checkpoints(run_job(job, *AT_ONCE, expect=75))
    )
    assert "checkpoint" not in " ".join(step.result["warnings"])
    run = run_job(job, "--resume", out="out")
    expected = json.loads((stored / "result.json").read_text())
    assert (expected["format"], len(expected["tasks"])) == (1, len(run.tasks))
    # Later kernels and other processors round differently, and DDPG has single precision.
    tolerance = 1e-3 if name == "ddpg" else 1e-6
    for found, wanted in zip(run.tasks, expected["tasks"], strict=True):
        assert (keys := [key for key in FIGURES if key in wanted])
        if name == "mintime":
            # Its later trials are new searches, which stop at any value past the target.
            assert found["objective"] >= 1 and found["time"] <= wanted["time"]
            keys = []
        for key in keys:
            np.testing.assert_allclose(
                np.array(found[key], float), np.array(wanted[key], float), rtol=tolerance
            )
    if (stored / "f.csv").exists():
        assert (run.folder / "f.csv").read_text().startswith((stored / "f.csv").read_text())
