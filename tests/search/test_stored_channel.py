"""A search over probes whose ranks build and hold the channel together."""

import numpy as np
import pytest
from conftest import ROOT

LMG = (ROOT / "examples" / "lmg-probe.toml").read_text() + "limit = false\npopulation = 7\n"
DRIVEN = LMG.replace("h*Jz", "h*Jz*(1 + t/9)").replace("duration = 10", "duration = 2")
JOBS = {
    "squared": LMG.replace("N = 8", "N = 13"),
    "on a grid": DRIVEN.replace("duration = 2", "duration = 2\nsteps = 5"),
    "by the ODE solver": DRIVEN + '[solver]\nmethod = "ode"\n',
}


@pytest.mark.parametrize("name", JOBS)
def test_it_has_the_bits_of_one_rank_and_the_value_of_a_propagation(run_job, name):
    alone = run_job(JOBS[name])
    # The first is the matrix's score, and the second comes from propagating the design afresh.
    history = np.loadtxt(alone.folder / "f.csv")
    assert history[-1] == pytest.approx(alone.tasks[0]["objective"], rel=1e-8)
    for ranks in (2, 3) if name == "squared" else (2,):
        assert run_job(JOBS[name], ranks=ranks).tasks == alone.tasks
