"""The states and outcomes of a drawn job, by dense NumPy and SciPy in the full space.

The other references take one point at a time, and each only some of the keys. Here all points of
a grid, a stencil and an ensemble lie along one axis, and go through the same ODE steps.
"""

import math
import re

import numpy as np
import state_reference
from lab_reference import as_played
from scipy.linalg import block_diag, expm
from scipy.stats import poisson
from sequence_reference import SHIFTS, STENCIL, commutator, dagger, field_grid, integrate
from state_reference import Array, evaluated, sites_of, value
from symmetric_jobs import projected

BATH_DEPTH = 9
FREQUENCIES = 10
NORMAL_POINTS = 7
MOST_PHOTONS = 45
SHIFT = 2e-3
BOX = re.compile(r"box\(t, (\(.*?\)), (\(.*?\))\)")


def of_spectrum(function, matrix):
    energies, kets = np.linalg.eigh(matrix)
    return (kets * function(energies)[..., None, :]) @ dagger(kets)


def trace(matrix):
    return np.trace(matrix, axis1=-2, axis2=-1)


def normalised(rho):
    return rho / trace(rho)[..., None, None]


def vocabulary(sites):
    """That of the states' reference, for matrices along a leading axis."""
    return state_reference.vocabulary(sites) | {
        "sin": lambda x: (
            Array(of_spectrum(np.sin, x.matrix)) if isinstance(x, Array) else np.sin(x)
        ),
        "ground": lambda x: Array(np.linalg.eigh(x.matrix)[1][..., :1]),
        "thermal": lambda x, heat: Array(normalised(expm(-x.matrix / heat))),
    }


def members(entry, centre, names):
    """The values and weights of an entry of [ensemble] or `robust`."""
    entry = {"values": entry} if isinstance(entry, list) else entry
    if "deviation" in entry:
        nodes, weights = np.polynomial.hermite_e.hermegauss(entry.get("points", NORMAL_POINTS))
        values = [centre + node * value(entry["deviation"], names) for node in nodes]
    elif "from" in entry:
        first, last = value(entry["from"], names), value(entry["to"], names)
        values = [first + share * (last - first) for share in np.linspace(0, 1, entry["points"])]
        weights = [1] * len(values)
    else:
        values = [value(text, names) for text in entry["values"]]
        weights = [value(text, names) for text in entry.get("weights", [1] * len(values))]
    return values, [weight / sum(weights) for weight in weights]


def stencil(points, shift=SHIFT):
    """Each row, and then four beside it for each unknown."""
    count = points.shape[1]
    offsets = np.vstack([np.zeros(count), np.kron(np.eye(count), SHIFTS).T])
    return (points[:, None] + shift * offsets).reshape(-1, count)


def jets(found, count):
    """From a stencil: for each point, the value and its derivative by each unknown."""
    found = found.reshape(-1, 1 + 4 * count, *found.shape[1:])
    around = found[:, 1:].reshape(len(found), count, 4, *found.shape[2:])
    return np.concatenate([found[:, :1], np.tensordot(STENCIL, around, (0, 2)) / SHIFT], axis=1)


def complex_array(entry):
    return np.array(entry["re"]) + 1j * np.array(entry["im"])


class Reference:
    """`changes` replace entries of [values]; those of a robust `member` leave the POVM alone."""

    def __init__(self, tables, changes=None, design=None, member=None, auto_levels=None):
        self.tables, self.system, self.design = tables, tables["system"], design or {}
        self.time = tables.get("time", {})
        self.unknowns = self.system["unknowns"]
        self.sites = sites_of(s.replace("auto", str(auto_levels)) for s in self.system["sites"])
        self.levels = [size for _, size in self.sites]
        self.kept = self.system.get("observed", list(range(len(self.sites))))
        self.nominal = tables["values"] | (changes or {}) | self.design.get("values", {})
        self.names = vocabulary(self.sites)
        for name, text in (self.nominal | (member or {})).items():
            self.names[name] = evaluated(text, self.names)
        self.truth = np.array([[self.names[name] for name in self.unknowns]])
        self.timing = self.names | {name: self.nominal[name] for name in self.unknowns}
        self.items = self.time.get("sequence") or [{"wait": self.time.get("duration")}]
        if "kraus" in self.system:
            self.items = [{"kraus": self.system["kraus"]}]
        self.settles = self.time.get("duration") == math.inf
        noise = self.system.get("noise", [])
        self.bath = next((field for field in noise if "deviation" in field), None)
        self.spectrum = next((field for field in noise if "spectrum" in field), None)
        self.fields, self.hops, self.roots = field_grid(BATH_DEPTH if self.bath else 1)

    def names_at(self, points):
        return self.names | {n: x[:, None, None] for n, x in zip(self.unknowns, points.T)}

    def played(self, items, timing):
        """Each item without its repeats, and its length."""
        for item in items:
            if "repeat" not in item:
                yield item, value(item.get("wait", 0), timing)
            for turn in range(item.get("repeat", 0)):
                yield from self.played(item["sequence"], timing | {item.get("each", "_"): turn})

    def duration(self, timing=None):
        return sum(length for _, length in self.played(self.items, timing or self.timing))

    def cycle(self, until=math.inf):
        return min(self.duration(), until) + value(self.time.get("overhead", 0), self.timing)

    def course(self, timing, until):
        """Gates and channels as lists; and stretches as their Hamiltonian, ends and fixed time."""
        duration, now = self.duration(timing), 0
        control = self.tables.get("control", {"operators": [], "amplitudes": [[0]]})
        sent = [[value(u, self.timing) for u in row] for row in control["amplitudes"]]
        pulse = as_played(self.design.get("controls", sent), control, duration)
        segments = pulse.shape[1]
        is_stepped = "steps" in self.time and self.tables.get("solver", {}).get("method") != "ode"
        boxes = BOX.findall(self.system.get("hamiltonian", ""))
        for item, length in self.played(self.items, timing):
            if "wait" not in item:
                if now <= until:
                    yield item.get("kraus", [item.get("gate")])
                continue
            end, cuts = min(now + length, until), []
            if not self.settles:
                edges = np.linspace(
                    0, duration, (self.time["steps"] if is_stepped else segments) + 1
                )
                edges = np.sort([*edges, *(value(edge, timing) for box in boxes for edge in box)])
                cuts = edges[(edges > now + 1e-12) & (edges < end - 1e-12)]
            for first, last in zip([now, *cuts], [*cuts, end]) if end > now else []:
                middle = (first + last) / 2
                segment = 0 if self.settles else int(middle / duration * segments)
                own = BOX.sub(rf"(\1 < {middle} < \2)", self.system["hamiltonian"])
                terms = [own, item.get("drive", "0*I")]
                terms += [f"({u})*{op}" for op, u in zip(control["operators"], pulse[:, segment])]
                yield " + ".join(terms), first, last, middle if is_stepped else None
            now += length

    def operators(self, hamiltonian, names):
        """K, the jumps L and the bath's coupling, where rho changes by K rho + L rho L'/2 + h.c."""
        jumps = []
        for decay in self.system.get("decay", []):
            qubits = [k for k, (kind, _) in enumerate(self.sites) if kind == "qubit"]
            for site in qubits if "each" in decay else [None]:
                operator = value(decay["operator"], names | {"k": site})
                jumps.append(np.sqrt(value(decay["rate"], names)) * operator)
        drift = -1j * value(hamiltonian, names) - sum(dagger(jump) @ jump for jump in jumps) / 2
        if self.bath:
            coupling = value(f"{self.bath['deviation']}*{self.bath['operator']}", names)
            drift = drift - 1j * self.fields[:, None, None, None] * coupling
        return drift, jumps

    def slope(self, hamiltonian, left, right, fixed_time):
        """Of matrices with the axes: any, the bath's field, the points, and two."""

        def sides(t):
            ones = self.operators(hamiltonian, left | {"t": t})
            return ones, ones if right is left else self.operators(hamiltonian, right | {"t": t})

        is_timed = re.search(r"\bt\b", hamiltonian + str(self.system)) and fixed_time is None
        constant = None if is_timed else sides(fixed_time)
        memory = self.bath and value(self.bath["correlation_time"], left)

        def change(t, rho):
            (drift, jumps), (other, others) = constant or sides(t)
            total = drift @ rho + rho @ dagger(other)
            for one, two in zip(jumps, others):
                total += one @ rho @ dagger(two)
            if self.bath:
                hopped = self.hops @ rho.reshape(*rho.shape[:-3], -1)
                total += hopped.reshape(rho.shape) / memory
            return total

        return change

    def generator(self, left, right, count):
        """For each point, the matrix of a constant model, bath included."""
        size = math.prod(self.levels)
        whole = len(self.roots) * size**2
        [(hamiltonian, *_)] = self.course(self.timing, math.inf)
        units = np.eye(whole, dtype=complex).reshape(whole, -1, 1, size, size).repeat(count, 2)
        images = self.slope(hamiltonian, left, right, 0)(0, units)
        return images.transpose(2, 1, 3, 4, 0).reshape(count, whole, whole)

    def steady(self, names, count):
        size = math.prod(self.levels)
        total = np.kron(self.roots, np.eye(size).ravel())
        matrix = self.generator(names, names, count) + np.outer(total, total)
        found = np.linalg.solve(matrix, np.tile(total[:, None], (count, 1, 1)))
        return np.einsum("f,bfij->bij", self.roots, found.reshape(count, -1, size, size))

    def cumulant(self, rho, names, course):
        """exp(K) rho, by an ODE for the frame, K, and each frequency's memory of the operator."""
        nodes, weights = np.polynomial.legendre.leggauss(FREQUENCIES)
        low, high = self.spectrum["band"]
        w = (low + (high - low) * (nodes + 1) / 2)[:, None, None, None]
        density = value(self.spectrum["spectrum"], names | {"w": w})
        share = weights[:, None, None, None] * density * (high - low) / (2 * np.pi)
        count, size, _ = rho.shape
        units = np.eye(size**2).reshape(-1, 1, size, size)

        def slope(hamiltonian, now, y):
            frame, past = y[0], y[1 + size**2 :]
            seen = dagger(frame) @ value(self.spectrum["operator"], now) @ frame
            waves = (share * past).sum(0)
            by_time = -commutator(seen, commutator((waves + dagger(waves)) / 2, units))
            turn = -1j * value(hamiltonian, now) @ frame
            return np.concatenate([[turn], by_time, seen + 1j * w * past])

        y = np.zeros((1 + size**2 + FREQUENCIES, *rho.shape), dtype=complex)
        y[0] = np.eye(size)
        for step in course:
            if isinstance(step, tuple):
                h, first, last, _ = step
                y = integrate(lambda t, y: slope(h, names | {"t": t}, y), y, first, last)
            elif len(step) == 1:
                y[0] = value(step[0], names) @ y[0]
        generator = np.moveaxis(y[1 : 1 + size**2], 0, 1).reshape(count, size**2, size**2)
        return (rho.reshape(count, 1, -1) @ expm(generator)).reshape(rho.shape)

    def probe(self, names):
        if "probe" not in self.design:
            return value(self.system["probe"], names)
        ket = complex_array(self.design["probe"])
        if ket.ndim == 2:
            return ket
        if "symmetry" in self.system:
            count = self.levels.count(2)
            ones = np.array([level.bit_count() for level in range(2**count)])
            sizes = np.sqrt([math.comb(count, n) for n in ones])
            ket = ket.reshape(count + 1, -1)[ones] / sizes[:, None]
        return ket.reshape(-1, 1)

    def evolved(self, left, right, count, timing, until):
        """With the unknowns of `left` on the left of each matrix, and of `right` on its right."""
        if self.settles:
            return self.steady(left, count)
        rho = self.probe(left)
        if rho.shape[-1] == 1:
            rho = rho @ dagger(self.probe(right))
        rho = rho + np.zeros((count, 1, 1), dtype=complex)
        course = list(self.course(timing, until))
        if self.spectrum:
            rho = self.cumulant(rho, left, course)
        rho = np.multiply.outer(self.roots, rho)
        for step in course:
            if isinstance(step, tuple):
                hamiltonian, first, last, fixed = step
                rho = integrate(self.slope(hamiltonian, left, right, fixed), rho, first, last)
            else:
                rho = sum(value(k, left) @ rho @ dagger(value(k, right)) for k in step)
        return np.tensordot(self.roots, rho, 1)

    def states(self, points, until=math.inf):
        """The observed state at each row of unknowns: the mean over the ensemble."""
        names, count = self.names_at(points), len(points)
        if "ensemble" not in self.tables:
            return self.reduced(self.evolved(names, names, count, self.timing, until))
        [(name, entry)] = self.tables["ensemble"].items()
        values, weights = members(entry, names[name], names)
        waits = re.findall(r"'(?:wait|duration)': '(.*?)'", str(self.time))
        if name not in self.unknowns and re.search(rf"\b{name}\b", " ".join(waits)):
            timings = members(entry, self.timing[name], self.timing)[0]
            found = []
            for own, fixed in zip(values, timings):
                moved = names | {name: own}
                found.append(self.evolved(moved, moved, count, self.timing | {name: fixed}, until))
        else:
            moved = self.names_at(np.tile(points, (len(values), 1)))
            moved[name] = np.concatenate([own + np.zeros((count, 1, 1)) for own in values])
            found = self.evolved(moved, moved, count * len(values), self.timing, until)
            found = np.split(found, len(values))
        return self.reduced(sum(weight * rho for weight, rho in zip(weights, found)))

    def reduced(self, rho):
        rho = rho.reshape(-1, *self.levels, *self.levels)
        for site in reversed(range(len(self.levels))):
            if site not in self.kept:
                rho = np.trace(rho, axis1=1 + site, axis2=1 + site + rho.ndim // 2)
        size = math.prod(self.levels[site] for site in self.kept)
        return rho.reshape(-1, size, size)

    def emission(self, until=math.inf):
        """4 d/dx d/dy log |Tr rho_xy|, or the same of the leading eigenvalue of its generator."""
        shift, count = 2 * SHIFT, len(self.unknowns)
        around = stencil(self.truth, shift)[1:]
        left, right = (self.names_at(around[k.ravel()]) for k in np.indices((len(around),) * 2))
        if self.settles:
            logs = np.linalg.eigvals(self.generator(left, right, len(around) ** 2)).real.max(1)
        else:
            logs = np.log(
                abs(trace(self.evolved(left, right, len(around) ** 2, self.timing, until)))
            )
        logs = logs.reshape(count, 4, count, 4)
        return 4 * np.einsum("s,asbu,u->ab", STENCIL, logs, STENCIL) / shift**2

    def meter(self, text):
        """An operator on the observed sites, which keep their numbers."""
        sites = tuple(self.sites[site] for site in self.kept)
        text = re.sub(r"(?<=[XY]\[)\d", lambda site: str(self.kept.index(int(site[0]))), text)
        return value(text, vocabulary(sites) | self.nominal)

    def chances(self, rho, points):
        """Of each outcome that is reported, with a row for each point."""
        measurement, names = self.tables["measurement"], self.names_at(points)
        is_symmetric = "symmetry" in self.system
        if "measurement" in self.design:
            povm = complex_array(self.design["measurement"])
            if is_symmetric:
                count = sum(self.levels[site] == 2 for site in self.kept)
                after = len(rho[0]) // 2**count
                rho = np.array([block_diag(*projected(one, count, after=after)) for one in rho])
                # If nothing can leave the first block, the elements cover that alone.
                rho = rho[:, : len(povm[0]), : len(povm[0])]
        elif measurement["povm"] != "basis":
            povm = [self.meter(text) for text in measurement["povm"]]
        elif is_symmetric:
            heights = self.meter("Jz").diagonal()
            povm = [np.diag(heights == m) for m in sorted(set(heights), reverse=True)]
        else:
            povm = [np.diag(row) for row in np.eye(len(rho[0]))]
        chances = np.einsum("bij,mji->bm", rho, np.array(povm)).real

        def column(texts):
            return np.hstack(
                [np.ravel(value(t, names))[:, None] + 0 * points[:, :1] for t in texts]
            )

        if "readout" in measurement:
            chances = np.array([(column(row) * chances).sum(1) for row in measurement["readout"]]).T
        if "photons" in measurement:
            counts = poisson.pmf(np.arange(MOST_PHOTONS), column(measurement["photons"])[..., None])
            chances = np.einsum("bm,bmn->bn", chances, counts)
        return chances

    def fisher_matrices(self, points, until=math.inf):
        """The states, and the quantum and classical Fisher matrices, at each row of unknowns."""
        around, count = stencil(points), len(self.unknowns)
        rho = self.states(around, until)
        states = jets(rho, count)
        quantum = np.array([state_reference.fisher(state) for state in states])
        if "observable" in self.tables["measurement"]:
            meter = self.meter(self.tables["measurement"]["observable"])
            means = trace(states @ meter).real
            spread = trace(states[:, 0] @ meter @ meter).real - means[:, 0] ** 2
            classical = np.einsum("ba,bc,b->bac", means[:, 1:], means[:, 1:], 1 / spread)
        else:
            p = jets(self.chances(rho, around), count)
            weights = np.divide(1, p[:, 0], out=np.zeros_like(p[:, 0]), where=p[:, 0] > 1e-13)
            classical = np.einsum("bay,bcy,by->bac", p[:, 1:], p[:, 1:], weights)
        return states[:, 0], quantum, classical
