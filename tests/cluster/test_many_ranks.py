"""Beyond 16 ranks the scores take another way, through a tree."""

from conftest import CONTROL, DECAYING_QUBIT, OPTIMIZE


def test_nineteen_ranks_give_the_result_of_one(run_job):
    # Uneven shares, members that share donors, and fewer members than ranks.
    searches = [("de", 50), ("de", 300), ("pso", 7), ("pso", 40), ("nm", 9), ("auto", 21)]
    searches += [("nm", 40), ("cmaes", 25)]
    job = DECAYING_QUBIT + CONTROL
    for method, members in searches:
        job += OPTIMIZE.replace('"de"', f'"{method}"').replace("= 8", f"= {members}")
    assert run_job(job, ranks=19).tasks == run_job(job).tasks
