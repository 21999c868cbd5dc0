"""Jobs on bosonic modes."""

import json


def mode_job(sites, task='kind = "evaluate"\nquantities = ["qfim"]', *, tables="", **keys):
    """`keys` are those of [system], and `values` and `duration`. The unknown is w, at 0."""
    values = {"w": 0.0} | keys.pop("values", {})
    duration = keys.pop("duration", None)
    decay = keys.pop("decay", [])
    sites = [sites] if isinstance(sites, str) else sites
    system = {"sites": sites, "probe": "ket(0)", "unknowns": ["w"]} | keys
    lines = ["[system]", *(f"{key} = {json.dumps(value)}" for key, value in system.items())]
    for operator, rate in decay:
        lines += ["[[system.decay]]", f'operator = "{operator}"', f"rate = {json.dumps(rate)}"]
    lines += ["[values]", *(f"{key} = {json.dumps(value)}" for key, value in values.items())]
    if duration is not None:
        lines += ["[time]", f"duration = {json.dumps(duration)}"]
    return "\n".join([*lines, tables, "[[task]]", task, ""])


def cutoff_warnings(run):
    return [text for text in run.result["warnings"] if "cut-off" in text]
