"""Jobs of different kinds for estimates.py, each of a few seconds at most."""

PLUS_MINUS = '[measurement]\npovm = ["proj(ket(0) + ket(1))", "proj(ket(0) - ket(1))"]\n'
BASIS = '[measurement]\npovm = "basis"\n'


def system(sites: str, hamiltonian: str, probe: str, duration: float, decay: str = "") -> str:
    """Its unknowns are x, and y if the Hamiltonian has one."""
    unknowns = ["x", "y"] if "y*" in hamiltonian.replace("Jy*", "") else ["x"]
    values = "".join(f"{name} = 0.5\n" for name in unknowns)
    return f"""[system]
sites = {sites.split(", ")}
hamiltonian = "{hamiltonian}"
decay = [{decay}]
probe = "{probe}"
unknowns = {unknowns}
[values]
{values}[time]
duration = {duration}
"""


def lmg(spins: int, duration: float, rate: float = 0.1, sites: str = "", more: str = "") -> str:
    hamiltonian = f"-(Jx^2 + x*Jy^2)/{spins} - 0.1*Jz{more}"
    decay = f'{{ operator = "Jz", rate = {rate} }}' if rate else ""
    probe = "coherent_spin(pi/2, pi/2)"
    return system(sites or f"spin({spins}/2)", hamiltonian, probe, duration, decay)


def qubit(hamiltonian: str, duration: float, rate: float = 0) -> str:
    decay = f'{{ operator = "Sm", rate = {rate} }}' if rate else ""
    return system("qubit", hamiltonian, "ket(0) + ket(1)", duration, decay)


def cavity(levels: int, duration: float, drive: float = 1) -> str:
    hamiltonian = f"x*n + 0.05*n^2 + {drive}*(a + dag(a))"
    decay = '{ operator = "a", rate = 0.2 }'
    return system(f"boson({levels})", hamiltonian, "ket(0)", duration, decay)


def prior(**points: int) -> str:
    axes = (f"grid.{x} = {{ from = 0.1, to = 1.1, points = {n} }}\n" for x, n in points.items())
    return "[prior]\n" + "".join(axes)


def task(kind: str, **keys: object) -> str:
    lines = (
        f"{key} = {str(value).lower() if value is True else repr(value)}\n"
        for key, value in keys.items()
    )
    return f'[task]\nkind = "{kind}"\n' + "".join(lines)


def evaluate(*quantities: str, **keys: object) -> str:
    return task("evaluate", quantities=list(quantities), **keys)


def bounds(*quantities: str) -> str:
    return task("bayes_bounds", quantities=list(quantities))


TILTED = "pi/4 * (X*cos(x) + Z*sin(x))"
DRIVEN = "x/2*Z + 0.3*cos(7*t + 0.01*t^2)*X"
ODE = '[solver]\nmethod = "ode"\n'
TRUTH = "simulate = { x = 0.6 }\n"

LARGER = {
    "dephased-600-spins": lmg(600, 0.05) + evaluate("qfim"),
    "ket-of-14-qubits": lmg(14, 0.2, 0, "14 * qubit") + evaluate("qfim"),
    "ket-of-20000-spins": lmg(20000, 0.2, 0) + evaluate("qfim"),
    "counted-300-spins": lmg(300, 0.5) + BASIS + evaluate("cfim"),
    "trace-of-60-spins": lmg(60, 5) + "steps = 1000\n" + evaluate("qfim", times="all"),
    "chirp-by-ode": qubit(DRIVEN, 2000, 0.001) + ODE + evaluate("qfim"),
    "cavity-on-petsc": cavity(100, 3) + '[solver]\nbackend = "petsc"\n' + evaluate("qfim"),
    "obb-on-3-million": qubit(TILTED, 1) + prior(x=3_000_001) + bounds("obb"),
    "qzzb-on-20000": qubit(TILTED, 1, 0.1) + prior(x=20_001) + bounds("qzzb"),
    "infer-on-a-million": qubit("x/2*Z + y*X", 2, 0.1)
    + PLUS_MINUS
    + prior(x=1001, y=1001)
    + task("infer", outcomes=[0, 1, 0, 0] * 25),
    "adapt-by-mi": qubit(TILTED, 1)
    + PLUS_MINUS
    + prior(x=4001)
    + task("adapt", method="mi", episodes=500)
    + TRUTH,
    "mzi-of-14-photons": task("mzi", mode="offline", photons=14, episodes=100),
}

CONTROL = '[control]\noperators = ["Jx", "Jy"]\nsegments = {}\nbounds = [-1, 1]\n'
CHAIN = "sum(k, 0, {}, X[k]*X[k+1] + 0.3*Z[k]*Z[k+1]) + x*Jz"
LOCAL_DECAY = '{ operator = "Z[k]", rate = 0.02, each = "k" }'

# No constant of the estimates was set by these.
HELD_OUT = {
    "other-450-spins": lmg(450, 0.4, 0.02, more=" + y*Jx") + evaluate("qcrb"),
    "other-chain-of-15": system("15 * qubit", CHAIN.format(13), "ghz()", 4) + evaluate("qfim"),
    "other-noisy-chain": system("8 * qubit", CHAIN.format(6), "ghz()", 6, LOCAL_DECAY)
    + evaluate("qfim"),
    "other-pulsed-spins": lmg(30, 6, more=" + 2*exp(-(t-3)^2)*cos(5*t)*Jy")
    + ODE
    + evaluate("qfim"),
    "other-driven-cavity": cavity(60, 25, 2) + evaluate("qfim"),
    "other-trace": lmg(25, 20) + "steps = 3000\n" + BASIS + evaluate("qfim", "cfim", times="all"),
    "other-bounds": lmg(7, 2, more=" + y*Jx") + prior(x=101, y=101) + bounds("qvtb", "bcrb1"),
    "other-infer": lmg(40, 2, 0) + BASIS + prior(x=20_001) + task("infer", outcomes=[19, 22] * 50),
    "other-adapt": qubit("x/2*Z", 2, 0.05)
    + PLUS_MINUS
    + prior(x=20_001)
    + task("adapt", episodes=4000)
    + TRUTH,
    "other-mzi": task("mzi", mode="offline", photons=12, method="cmaes", episodes=150),
    "other-pulse-search": lmg(8, 4)
    + CONTROL.format(60)
    + task("optimize", vary=["control"], method="de", episodes=200),
    "other-probe-search": lmg(30, 4, 0.03) + task("optimize", vary=["probe"]),
}
