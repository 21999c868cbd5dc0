"""Jobs with a varied value in each place where one may stand."""

import json
import re

STARTS = {"A": 0.7, "B": 0.4, "T": 2.1}
RANGES = {"A": [0.3, 1.1], "B": [0.1, 0.6], "T": [1.5, 3], "c": [-1, 1]}
QUBIT = {
    "sites": ["qubit"],
    "hamiltonian": "omega/2*Z + 0.3*X",
    "decay": [{"operator": "Sm", "rate": 0.1}],
    "probe": "ket(0) + 0.8*ket(1)",
    "unknowns": ["omega"],
}
CONTROL = {"operators": ["X", "Y"], "segments": 5, "bounds": [-1, 1]}
ODE = {"method": "ode", "tolerance": 1e-11}
PETSC = {"backend": "petsc"}


def toml_value(value):
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{k} = {toml_value(v)}" for k, v in value.items()) + " }"
    if isinstance(value, list):
        return "[" + ", ".join(map(toml_value, value)) + "]"
    return json.dumps(value)


def toml_text(tables):
    return "".join(f"{name} = {toml_value(table)}\n" for name, table in tables.items() if table)


def job(*, duration=2.1, steps=None, also=(), tables=None, task=None, values=None, **system):
    """The tables of a search that varies each of A, B, T and the list c that it mentions."""
    system = {key: value for key, value in (QUBIT | system).items() if value}
    found = {"system": system, "time": {}} | (tables or {})
    if "hamiltonian" in system:
        found["time"] = {"duration": duration} | ({"steps": steps} if steps else {}) | found["time"]
    names = [name for name in RANGES if re.search(rf"\b{name}\b", json.dumps([found, values]))]
    found["values"] = STARTS | {"c": [0.5, -0.2, 0.3], "omega": 0.9, "g": 0.15} | (values or {})
    found["task"] = {
        "kind": "optimize",
        "vary": [*also, *names],
        "ranges": {name: RANGES[name] for name in names},
        "objective": "cfim" if "measurement" in found or "measurement" in also else "qfim",
    } | (task or {})
    return found


def channel(kraus, **more):
    return job(hamiltonian=None, decay=None, kraus=kraus, **more)


def spin(size, **more):
    defaults = {"hamiltonian": "omega*Jz + 0.1*Jx", "decay": None, "probe": "coherent_spin(1, 0)"}
    return job(sites=[f"spin({size})"], **(defaults | more))


SHAPE = "omega/2*Z + A*exp(-(t - T/2)^2/B)*cos(omega*t + c[0])*X + c[1]*sin(pi*t/T)*Y"
EDGES = "omega/2*Z + A*box(t, B, B + A)*X + box(t, B + A, T)*c[0]*Y"
DAMPING = ["diag(1, sqrt(1 - B*omega))*exp(-i*omega*T*Z - i*A*X)"]
DAMPING += ["sqrt(B*omega)*Sp*exp(-i*omega*T*Z - i*A*X)"]
TURNED = ["proj(ket(0) + A*exp(i*B)*ket(1))", "I - proj(ket(0) + A*exp(i*B)*ket(1))"]
CHAIN = {
    "sites": ["4*qubit"],
    "hamiltonian": "omega*Jz + A*sum(k, 0, 2, c[k]*X[k]*X[k + 1])",
    "decay": [{"operator": "Sm[k]", "each": "k", "rate": "B/4"}],
    "probe": "coherent_spin(2*A, B)",
    "duration": "T",
}
TIMED_CHAIN = CHAIN | {"sites": ["2*qubit"], "hamiltonian": "omega*Jz + A*cos(B*t)*X[0]*X[1]"}

PLACES = {
    "hamiltonian": job(hamiltonian="omega*A/2*Z + tanh(B*omega)*X + A^B*Y"),
    "functions": job(hamiltonian="(log(1 + A*omega) + abs(B + i*omega))*Z + tan(B/omega)*X"),
    "phase": job(hamiltonian="omega*Z + A*exp(i*B*omega)*Sp + dag(A*exp(i*B*omega)*Sp)"),
    "ket": job(hamiltonian="omega/2*Z + A*X", decay=None, duration="T"),
    "duration": job(duration="2*T + A^2"),
    "long": job(hamiltonian="omega*Z + 300*A*X + 300*Z", duration="T"),
    "rate": job(decay=[{"operator": "Sm", "rate": "B*g"}], unknowns=["omega", "g"]),
    "jump": job(decay=[{"operator": "Sm + A*exp(i*omega*B)*Z", "rate": "B/3"}]),
    "derived": job(hamiltonian="omega*Z + H", values={"H": "u*X", "u": "A*B"}),
    "true value": job(values={"omega": "2*A + g"}, unknowns=["omega", "g"], probe="[1, g]"),
    "control": job(
        tables={"control": CONTROL | {"operators": ["A*X", "cos(B*omega)*Y"]}},
        duration="T",
        also=["control"],
    ),
    "fixed pulse": job(
        tables={"control": {"operators": ["A*X"], "amplitudes": [0.3, -1, 0.5]}}, duration="T"
    ),
    "everything": job(
        tables={"control": CONTROL}, duration="T", also=["probe", "control", "measurement"]
    ),
    "probe": job(probe="cos(A)*ket(0) + exp(i*B*omega)*ket(1)"),
    "mixed probe": job(probe="(I + A*0.8*X + B*omega/2*Y)/2"),
    "probe alone": job(hamiltonian=None, decay=None, probe="(I + A*0.8*X + B*omega/2*Y)/2"),
    "povm": job(tables={"measurement": {"povm": TURNED}}, duration="T"),
    "povm on a ket": job(tables={"measurement": {"povm": TURNED}}, decay=None),
    "readout": job(
        tables={
            "measurement": {
                "povm": TURNED,
                "readout": [["1 - B*omega/3", "A/4"], ["B*omega/3", "1 - A/4"]],
                "photons": ["T*omega", "A^2"],
            }
        }
    ),
    "readout of a varied measurement": job(
        tables={"measurement": {"povm": "basis", "photons": ["T*omega", "A^2"]}},
        also=["measurement"],
    ),
    "observable": job(tables={"measurement": {"observable": "cos(A)*X + sin(A)*Y + B*Z"}}),
    "cycle": job(duration="T", tables={"time": {"overhead": "A^2"}}, task={"per_time": True}),
    "cycle of a channel": channel(
        DAMPING, tables={"time": {"duration": "T"}}, task={"per_time": True}
    ),
    "amplitudes": job(
        tables={"control": {"operators": ["X", "Y"], "amplitudes": [["A", 1], [0, "B*A"]]}}
    ),
    "response": job(
        tables={"control": {"operators": ["X"], "amplitudes": "c", "response": 0.4}}, duration="T"
    ),
    "limited pulse": job(
        tables={"control": CONTROL | {"response": 0.4, "energy": 0.5, "splines": 4}},
        duration="T",
        also=["control"],
    ),
    "kraus": channel(DAMPING, probe="[1, A*omega]"),
    "kraus and probe": channel(DAMPING, also=["probe"]),
    "rotation": spin(1, probe="exp(-i*A*Jy - i*B*omega*Jz^2)*ket(0)"),
    "large rotation": spin(20, probe="exp(-i*A*omega*Jy)*exp(-i*B/9*Jz^2)*exp(-i*B*Jx)*ket(0)"),
    "twisting": spin(
        20,
        probe="U*exp(-i*(B + omega)/9*Jz^2)*exp(-i*Jy)/2*coherent_spin(A, omega)",
        values={"U": "exp(-i*A*Jx)"},
        tables={"measurement": {"observable": "exp(-i*B*Jz)*Jy*exp(i*B*Jz)"}},
    ),
    "two axes": spin(5, probe="exp(-i*(A*Jx + B*Jz^2))*exp(A/4*Jz)*exp(B*Jm)*ket(0)"),
    "large coherent spin": spin(150, probe="coherent_spin(A*omega, B + omega)"),
    "many sites": job(
        sites=["9*qubit"],
        hamiltonian="omega*Jz",
        decay=None,
        probe="exp(-i*c[0]*Z[0]*Z[1])*exp(-i*c[1]*X[1])*coherent_spin(A, B)",
    ),
    "coherent": job(
        sites=["boson(110)"], hamiltonian="omega*n", decay=None, probe="coherent(A*omega + i*B)"
    ),
    "turned hamiltonian": spin(3, hamiltonian="exp(-i*A*Jy)*omega*Jz*exp(i*A*Jy) + B*Jx^2"),
    "exponential in t": spin(
        1, hamiltonian="exp(-i*A*t*Jy)*omega*Jz*exp(i*A*t*Jy)", duration="T", steps=40
    ),
    "shape": job(hamiltonian=SHAPE, duration="T", steps=50),
    "shape by ode": job(hamiltonian=SHAPE, duration="T"),
    "shape and pulse": job(
        hamiltonian=SHAPE,
        duration="T",
        tables={"control": CONTROL, "solver": ODE},
        also=["control"],
    ),
    "steady beside t": job(hamiltonian="omega*A*Z + cos(2*t)*X", steps=30),
    "steady beside t by ode": job(hamiltonian="omega*A*Z + cos(2*t)*X"),
    "rate in t": job(decay=[{"operator": "Sm + B*t*Z", "rate": "A*t/9"}], duration="T", steps=30),
    "edges": job(hamiltonian=EDGES, duration="T + 0.2", steps=17),
    "edges by ode": job(hamiltonian=EDGES, duration="T + 0.2"),
    "edge on a step": job(hamiltonian="omega*Z + A*box(t, 0, T/2)*X", duration="T", steps=10),
    "unknown edge": job(hamiltonian="omega*Z + A*t*step(t^2 - B*omega)*X", duration="T", steps=21),
    "unknown edge by ode": job(hamiltonian="omega*Z + A*t*step(t^2 - B*omega)*X", duration="T"),
    "large": job(**CHAIN),
}
ON_PETSC = {
    "constant": job(**CHAIN, tables={"solver": PETSC}),
    "by ode": job(**TIMED_CHAIN, tables={"solver": PETSC | ODE}),
    "mfn": job(**TIMED_CHAIN, steps=6, tables={"solver": PETSC | {"exponential": "mfn"}}),
}
