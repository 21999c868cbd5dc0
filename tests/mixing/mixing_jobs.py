"""A small random job with given parts, as tables.

Every number is a constant times some of these values, which all lie near 1:
the unknowns x and y, the varied v and g[k], the ensemble's e, the robust r, the setting s and the
swept p. So each of them turns up in every place that the manual allows.
"""

import copy
import math
import re
from dataclasses import dataclass

import numpy as np
from lab_reference import pulse_basis
from mixing_parts import (
    BAYESIAN,
    OF_A_TASK,
    PULSE_LIMITS,
    SEARCHES,
    STEADY,
    TASKS,
    VARIED,
    is_quick,
)

METHODS = ["auto", "lbfgs", "auto-grape", "grape", "ad", "pso", "de", "cmaes", "nm"]
WITH_POPULATION = {"auto", "pso", "de", "cmaes", "nm"}
RANGE = [0.75, 1.25]
ANY = "xyversp"


@dataclass
class Sensor:
    sites: list
    levels: list
    axes: tuple  # A, B and C: Hermitian, of norm about 1, and none commutes with another
    coupling: str
    jumps: list  # the first leaves one steady state
    meters: tuple  # two operators of norm at most 1 on the observed sites
    observed: list = None


def mode(k=""):
    return f"(a{k} + dag(a{k}))/2", f"i*(dag(a{k}) - a{k})/2", f"n{k}/2"


def draw_sensor(parts, random):
    observes = "observed" in parts
    # What the reference holds grows with each of these.
    is_heavy = len(parts & {"correlation_time", "spectrum", "[ensemble]", *BAYESIAN}) > 1
    boson = None
    if "boson" in parts:
        boson = random.choice(["boson(3)", "boson(3, exact)"])
    elif "boson(auto)" in parts:
        boson = "boson(auto)"
    spin = ("Jx", "Jy", "Jz")
    if "symmetry" in parts:
        count = 2 if boson or is_heavy else random.choice([2, 3, 3])
        kept = list(range(random.randrange(1, count + bool(boson)))) if observes else None
        meters = tuple(f"2*{axis}/{len(kept or range(count))}" for axis in spin[:2])
        jumps = ["Sm[k]", "Z[k]", "Jm"]
        if not boson:
            return Sensor([f"{count}*qubit"], [2] * count, spin, "Jz^2", jumps, meters, kept)
        axes = ("Jx", "Jy", "Jz + n[2]/2")
        coupling = "(Jp*a[2] + Jm*dag(a[2]))/2"
        return Sensor(["2*qubit", boson], [2, 2, 3], axes, coupling, ["a[2]"] + jumps, meters, kept)
    if boson and (observes or (boson != "boson(auto)" and not is_heavy and random.random() < 0.5)):
        axes = ("X[0]/2", "Y[0]/2", "Z[0]/2 + n[1]/2")
        coupling = "Sp[0]*a[1] + Sm[0]*dag(a[1])"
        jumps, kept = ["a[1]", "Sm[k]"], [0] if observes else None
        return Sensor(["qubit", boson], [2, 3], axes, coupling, jumps, ("X[0]", "Y[0]"), kept)
    if boson:
        axes = tuple(f"0.4*{axis}" for axis in mode()[:2]) + ("n",)
        meters = tuple(f"sin(2*{axis})" for axis in mode()[:2])
        return Sensor([boson], [3], axes, "0.2*n^2", ["a", "n"], meters)
    if observes or (not is_heavy and random.random() < 0.25):
        count = 2 if is_heavy else random.choice([2, 2, 2, 3])
        last = count - 1
        kept = sorted(random.sample(range(count), last)) if observes else None
        axes = tuple(
            "(" + " + ".join(f"{0.5 - 0.12 * k:.2f}*{axis}[{k}]" for k in range(count)) + ")"
            for axis in "XYZ"
        )
        site = (kept or [0])[-1]
        coupling, meters = f"X[0]*X[{last}] + Z[0]*Y[1]/2", (f"X[{site}]", f"Y[{site}]")
        jumps = ["Sm[k]", "Z[0]"]
        return Sensor([f"{count}*qubit"], [2] * count, axes, coupling, jumps, meters, kept)
    if random.random() < 0.25:
        return Sensor(["spin(1)"], [3], spin, "Jz^2", ["Jm", "Jz"], spin[:2])
    return Sensor(["qubit"], [2], ("X/2", "Y/2", "Z/2"), "Y/3", ["Sm", "Z"], ("X", "Y"))


class Job:
    """`tables` are those of the job file, and `rows` those of its table of data."""

    def __init__(self, parts, random):
        self.parts, self.random = parts, random
        [self.kind] = parts & set(TASKS)
        self.sensor = draw_sensor(parts, random)
        self.ranks = 2 if random.random() < 0.05 else 1
        self.rows = []
        has_two = self.has("nuisance", "weight") or (not self.has("ri") and self.chance(0.15))
        self.unknowns = ["x", "y"] if has_two else ["x"]
        self.wanted = 1 if self.has("nuisance") else len(self.unknowns)
        self.member = "x" if self.chance(0.2) else "e"
        self.uncertain = "x" if self.chance(0.2) else "r"
        self.varied = ["v", "g"][: random.choice([1, 2])] if self.has("values") else []
        self.movers = self.unknowns + [
            name
            for name, is_used in [
                ("v", self.varied),
                ("e", self.has("[ensemble]") and self.member == "e"),
                ("r", self.has("robust") and self.uncertain == "r"),
                ("s", self.has("data", "settings")),
                ("p", self.has("[sweep]")),
            ]
            if is_used
        ]
        values = dict.fromkeys(self.movers, 1.0) | {"x": 1.05}
        values |= {"g": [0.9, 1.1]} if "g" in self.varied else {}
        values |= dict(zip("ABCD", [*self.sensor.axes, self.sensor.coupling]))
        tables = {
            "measurement": self.measurement(),
            "time": self.time(),
            "control": self.control(),
            "ensemble": self.has("[ensemble]") and {self.member: self.members(self.member)},
        }
        tables |= {
            "system": self.system(str([tables["time"], tables["control"]])),
            "values": values,
            "prior": self.prior(),
            "solver": self.solver(),
            "sweep": self.has("[sweep]") and {"p": [0.9, 1.1]},
        }
        self.tables = {name: table for name, table in tables.items() if table}
        self.tables["task"] = self.task()
        self.sequel = self.draw_sequel() if self.has(*SEARCHES) and self.chance(0.4) else None

    def draw_sequel(self):
        """The same job with a second task, which takes the design that the first has found."""
        kinds = ["evaluate", "bayes_bounds"] + ["infer"] * (not self.has("observable"))
        sequel = copy.copy(self)
        sequel.kind, sequel.varied = self.random.choice(kinds), []
        if not is_quick(self.parts - {self.kind} | {sequel.kind, "optimize"}):
            sequel.kind = "evaluate"
        sequel.parts = self.parts - OF_A_TASK - {self.kind} | {sequel.kind}
        if sequel.has(*BAYESIAN):
            self.tables["prior"] = sequel.prior()
        sequel.tables = self.tables | {"task": sequel.task()}
        return sequel

    def has(self, *parts):
        return not self.parts.isdisjoint(parts)

    def chance(self, share):
        return self.random.random() < share

    def number(self, size, allowed=ANY, but=""):
        allowed = [name for name in self.movers if name in allowed and name not in but]
        names = [name for name in allowed if self.chance(0.22)]
        if "v" in names and "g" in self.varied and self.chance(0.5):
            names.append(f"g[{self.random.randrange(2)}]")
        return "(" + "*".join([f"{size * self.random.uniform(0.8, 1.2):.3f}", *names]) + ")"

    def wave(self, share):
        """A factor that follows t."""
        if not self.has("t") or not self.chance(share):
            return ""
        return f"*(1 + 0.6*sin({self.number(1.5)}*t))"

    def turn(self, size, axis, allowed=ANY):
        return f"exp(-i*{self.number(size, allowed)}*{axis})"

    def channel(self, turn):
        share = self.number(0.08)
        return [f"sqrt(1 - {share})*{turn}", f"sqrt({share})*{self.turn(1.5, 'A')}"]

    def ket(self, *levels):
        levels += (0,) * (len(self.sensor.levels) - len(levels))
        return f"ket({', '.join(map(str, levels))})"

    def probe(self):
        # Information that is there at once would make the shortest time zero.
        allowed = "p" if self.has("probe") else "versp" if self.has("mintime") else ANY
        energy = f"C + {self.number(0.9, allowed)}*A + 0.3*B"
        if self.has("thermal"):
            return f"thermal({energy}, {self.number(0.3, allowed)})"
        if self.has("ground"):
            return f"ground({energy})"
        return f"{self.turn(1.1, 'B', allowed)}*{self.turn(0.5, 'A', allowed)}*{self.ket()}"

    def system(self, elsewhere):
        system = {"sites": self.sensor.sites, "unknowns": self.unknowns, "probe": self.probe()}
        for part, entry in [
            ("nuisance", ["y"]),
            ("observed", self.sensor.observed),
            ("symmetry", "permutation"),
        ]:
            if self.has(part):
                system[part] = entry
        noise = []
        if self.has("correlation_time"):
            noise.append({"deviation": self.number(0.15), "correlation_time": self.number(1.5)})
        if self.has("spectrum"):
            spectrum = f"{self.number(0.05)}/(1 + {self.number(0.2)}*w)"
            noise.append({"spectrum": spectrum, "band": [0.2, 2]})
        for field in noise:
            field["operator"] = self.random.choice("CCA") + self.wave(0.3)
        if noise:
            system["noise"] = noise
        if self.has("system.kraus"):
            turn = f"exp(-i*({self.hamiltonian(system)}))"
            return system | {"kraus": self.channel(turn)}
        jumps = self.sensor.jumps
        if not self.has(STEADY):
            jumps = self.random.sample(jumps, self.random.choice([0, 1, 1, 2]))
        system["decay"] = [
            {
                "operator": jump,
                "rate": self.number(0.5 if self.has(STEADY) else 0.12) + self.wave(0.3),
            }
            | ({"each": "k"} if "[k]" in jump else {})
            for jump in jumps
        ]
        system["hamiltonian"] = self.hamiltonian([system, elsewhere])
        return {key: entry for key, entry in system.items() if entry}

    def hamiltonian(self, elsewhere):
        """Written last, so that it can take the values that nothing else has."""
        used = "" if self.has(STEADY) else re.findall(r"\*(\w)\b", str(elsewhere))
        unused = [name for name in self.movers if name not in used]
        signal = "*".join(["x", *(name for name in unused if name in "ers")])
        drive = "*".join([self.number(0.6), *self.unknowns[1:], *(n for n in unused if n in "vp")])
        terms = [f"{signal}*C", f"{drive}*A{self.wave(1)}", f"{self.number(0.4)}*D"]
        if self.has("t") and self.chance(0.3):
            terms.append(f"0.7*box(t, {self.number(0.2, 'vrsp')}, {self.number(0.9, 'vrsp')})*B")
        return " + ".join(terms + (["0.3*g[0]*g[1]^2*B"] if "g" in self.varied else []))

    def time(self):
        time = {"overhead": self.number(0.7, but="e")} if self.has("overhead") else {}
        # A trace has one axis of time for all members, and mintime sets the duration itself.
        allowed = "p" if self.has("mintime") else "vp" if self.has("times") else ANY
        if self.has("response"):
            allowed = allowed.replace("e", "").replace("r", "")
        if self.has(STEADY):
            time["duration"] = math.inf
        elif not self.has("sequence", "system.kraus"):
            time["duration"] = self.number(1.6, allowed)
        if self.has("sequence"):
            time["sequence"] = self.sequence(allowed)
        if (
            time.keys() - {"overhead"}
            and not self.has(STEADY)
            and (self.has("times") or (self.has("t") and self.chance(0.45)))
        ):
            time["steps"] = 12
        return time

    def sequence(self, allowed):
        def wait():
            item = {"wait": self.number(0.35, allowed)}
            return item | (
                {"drive": f"{self.number(1)}*B{self.wave(0.5)}"} if self.chance(0.4) else {}
            )

        def gate():
            return {"gate": self.turn(1.2, self.random.choice("AB"))}

        def repeat():
            item = {"repeat": self.random.choice([2, 2, 3]), "sequence": [wait(), gate()]}
            if self.chance(0.4):
                item["each"] = "m"
                item["sequence"][0]["wait"] += "*(1 - m/4)"
            return item

        def channel():
            return {"kraus": self.channel(self.turn(0.4, "C"))}

        items = [
            wait,
            wait,
            *self.random.sample([gate, repeat, channel], self.random.choice([1, 2])),
        ]
        return [item() for item in self.random.sample(items, len(items))]

    def control(self):
        if not self.has("[control]"):
            return None
        operators = [f"{self.number(1)}*A", f"B{self.wave(0.2)}"]
        segments = (
            1 if self.has(STEADY) else 6 if self.has("splines") else self.random.choice([3, 4])
        )
        control = {"operators": operators, "segments": segments, "bounds": [-0.8, 0.9]}
        groups = [{"operators": [1], "limit": 0.5}]
        for part, entry in [
            ("splines", self.random.choice([4, 5])),
            ("zero_ends", True),
            ("radius", self.random.choice([0.7, groups])),
            ("energy", 0.9),
            ("response", self.random.choice([0.3, [0.6, 0.3]])),
        ]:
            if self.has(part):
                control[part] = entry
        basis = pulse_basis(control)
        weights = [[self.random.uniform(-0.3, 0.3) for _ in basis.T] for _ in operators]
        amplitudes = (np.array(weights) @ basis.T).tolist()
        if not self.has("control", *PULSE_LIMITS - {"response"}):
            amplitudes[0][0] = self.number(0.15, but="er")
        return control | {"amplitudes": amplitudes}

    def measurement(self):
        one, other = self.sensor.meters
        angle = self.number(0.7, but="ev" if self.has("measurement") else "e")
        meter = f"(cos({angle})*{one} + sin({angle})*{other})"
        table, outcomes = {}, 3 if len(self.unknowns) > 1 or self.chance(0.3) else 2
        if self.has("observable"):
            table["observable"] = meter
        elif not self.has("readout", "photons", "measurement", "boson(auto)", "boson") and (
            len(self.unknowns) == 1 and self.chance(0.3)
        ):
            table["povm"], outcomes = "basis", None
        elif outcomes == 2:
            table["povm"] = [f"(I {sign} 0.7*{meter})/2" for sign in "+-"]
        else:
            rest = f"(I - 0.4*{meter} - 0.4*{other})/3"
            table["povm"] = [f"(I + 0.4*{meter})/3", f"(I + 0.4*{other})/3", rest]
        self.elements = outcomes
        # The members of an ensemble are averaged before the measurement.
        barred = self.member * self.has("[ensemble]") + "xy" * self.has("mintime")
        if self.has("readout"):
            error = self.number(0.05, but=barred)
            table["readout"] = [
                [f"1 - {outcomes - 1}*{error}" if r == m else error for m in range(outcomes)]
                for r in range(outcomes)
            ]
        if self.has("photons"):
            table["photons"] = [self.number(size, but=barred) for size in [0.2, 2.5, 1][:outcomes]]
        return table

    def members(self, name, allowed="yvrsp"):
        """Listed values hold an unknown that they stand for."""
        form = self.random.choice(["list", "weights", "range", "points", "normal"])
        is_robust = not allowed
        centre = "x*" if name == "x" and not is_robust else ""
        low = centre + self.number(0.85, allowed)
        high = f"1.25*{low}"
        if form == "list":
            return [low, high]
        if form == "weights":
            return {"values": [low, high], "weights": [1, self.number(2, allowed[:1])]}
        if form == "range":
            return {"from": low, "to": high, "points": 3}
        is_converged = form == "normal" and not is_robust and not self.has(*BAYESIAN, "robust")
        return {"deviation": self.number(0.05, allowed)} | ({} if is_converged else {"points": 3})

    def prior(self):
        if not self.has("particles", *BAYESIAN):
            return None
        points = {"points": 7 if len(self.unknowns) == 1 else 3}
        if self.has("particles") and not self.has("bayes_bounds") and self.chance(0.7):
            points = {}
        grid = {name: {"from": 0.75, "to": 1.3} | points for name in self.unknowns}
        prior = {"grid": grid, "density": f"exp(-3*({'*'.join(self.unknowns)} - 1)^2)"}
        return prior | ({"particles": 400} if self.has("particles") else {})

    def solver(self):
        solver = {}
        if self.has("petsc"):
            solver = {"backend": "petsc", "ranks_per_state": self.ranks}
            solver |= {"exponential": "mfn"} if self.chance(0.2) else {}
        if self.has("ode"):
            solver["method"] = "ode"
        return solver

    def task(self):
        task = {"kind": self.kind} | getattr(self, self.kind)()
        extras = {
            "per_time": True,
            "robust": {self.uncertain: self.members(self.uncertain, "")},
            "weight": [[1.5]] if self.wanted == 1 else [[1.5, 0.3], [0.3, 0.7]],
            "times": "all",
            "data": "data.csv",
            "settings": {"s": [0.7, 1, 1.3]},
            "shifts": dict.fromkeys(self.unknowns[: self.wanted], [-0.3, 0.3]),
            "subspace": [self.ket(), f"A*{self.ket()}"],
            "budget": {"operator": "A", "at_most": 0.1},
        }
        task |= {part: entry for part, entry in extras.items() if self.has(part)}
        if self.has("robust"):
            task["over"] = self.random.choice(["worst", "mean"])
        if self.has(*VARIED):
            task["vary"] = sorted(self.parts & VARIED - {"values"}) + self.varied
        if self.varied:
            task["ranges"] = dict.fromkeys(self.varied, RANGE)
        for method in self.parts & {"ri", "ddpg"}:
            task["method"] = method
        for figure in sorted(self.parts & {"emission_qfim", "sensitivity"}):
            if figure == "emission_qfim" and self.has(*SEARCHES):
                task["objective"] = figure
            else:
                task["quantities"] = [*task.get("quantities", []), figure]
        return task

    def evaluate(self):
        quantities = ["qfim", "cfim", "qcrb", "ccrb"]
        return {"quantities": quantities + ["quantum_sensitivity"] * self.has("sensitivity")}

    def optimize(self):
        task = {"episodes": 2, "objective": "qfim"}
        # One mean cannot tell two unknowns apart.
        can_measure = len(self.unknowns) == 1 or not self.has("observable")
        if self.has("measurement") or (can_measure and not self.has("ri") and self.chance(0.5)):
            task["objective"] = "cfim"
        if not self.has("ri", "ddpg"):
            task["method"] = self.random.choice(METHODS)
            task |= {"population": 4} if task["method"] in WITH_POPULATION else {}
        if self.has("measurement"):
            types = ["general", "rotation", "combination"]
            if len(self.unknowns) == 1 and not self.has("readout", "photons"):
                types.append("projective")
            task["measurement_type"] = self.random.choice(types)
            if task["measurement_type"] == "combination":
                task["outcomes"] = self.elements
        if self.has("[sweep]") and self.chance(0.5):
            task["follow"] = "p"
        return task

    def mintime(self):
        """The trial sets a target that can be reached."""
        return self.optimize() | {"target": 1}

    def bayes_bounds(self):
        costs = ["bcb"] if self.has("observable") else ["bcb", "bayes_cost"]
        return {"quantities": ["bcfim", "bqfim", "vtb", "qvtb", *costs]}

    def infer(self):
        draw = self.random.randrange
        if not self.has("data"):
            return {"outcomes": [draw(2) for _ in range(12)]}
        forms = [
            lambda: {"outcome": draw(2), "count": draw(1, 5)},
            lambda: {"shots": 6, "counts": draw(1, 6)},
            lambda: {"mean": draw(40, 90) / 100, "error": 0.15},
        ]
        if self.elements:
            forms.append(lambda: {f"n{k}": draw(1, 4) for k in range(self.elements)})
        form = self.random.choice(forms)
        self.rows = [{"s": setting} | form() for setting in (0.8, 1.2, 0.8)]
        return {}

    def adapt(self):
        task = {"episodes": 3, "simulate": dict.fromkeys(self.unknowns, 0.95)}
        if self.has("settings"):
            method = "variance" if self.has("weight") else self.random.choice(["mi", "variance"])
            return task | {"method": method, "shots": self.random.choice([1, 4])}
        method = "fop" if self.has("weight") else self.random.choice(["fop", "mi"])
        return task | {"method": method}
