"""Jobs with terms in t, whose Fisher information has a closed form."""

import json

PLUS = "ket(0) + ket(1)"


def job(hamiltonian, duration, values, probe=PLUS, decay=(), sites="qubit", method="ode", more=""):
    """The first of `values` is the unknown. `more` may go on with keys of [time]."""
    jumps = ", ".join(f'{{ operator = "{jump}", rate = "{rate}" }}' for jump, rate in decay)
    lines = [
        "[system]",
        f'sites = ["{sites}"]',
        f'hamiltonian = "{hamiltonian}"',
        f"decay = [{jumps}]",
        f'probe = "{probe}"',
        f'unknowns = ["{next(iter(values))}"]',
        "[values]",
        *(f"{name} = {json.dumps(value)}" for name, value in values.items()),
        "[solver]",
        f'method = "{method}"' if method else "",
        "[task]",
        'kind = "evaluate"',
        'quantities = ["qfim"]',
        "[time]",
        f"duration = {duration!r}",
        more,
    ]
    return "\n".join(lines) + "\n"


def fisher_of(run):
    return run.tasks[0]["qfim"][0][0]
