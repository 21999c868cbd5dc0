"""A job's final state by dense NumPy and SciPy, with nothing of qestim's.

It reads the tables of `sequence_jobs.job` for one qubit or spin. Derivatives are differences of
fourth order, and all their points go through the same ODE steps along a leading axis.
"""

import functools

import numpy as np
from scipy.integrate import solve_ivp
from scipy.linalg import expm

SHIFTS = np.array([-2, -1, 1, 2])
STENCIL = np.array([1, -8, 8, -1]) / 12


class Operator:
    """Matrices along a leading axis, for which `*` is their product."""

    __array_ufunc__ = None

    def __init__(self, matrix):
        self.matrix = np.asarray(matrix, dtype=complex)

    def __add__(self, other):
        return Operator(self.matrix + other.matrix)

    def __sub__(self, other):
        return Operator(self.matrix - other.matrix)

    def __mul__(self, other):
        is_operator = isinstance(other, Operator)
        return Operator(self.matrix @ other.matrix if is_operator else self.matrix * other)

    def __rmul__(self, number):
        return Operator(number * self.matrix)

    def __truediv__(self, number):
        return Operator(self.matrix / number)

    def __pow__(self, power):
        return Operator(np.linalg.matrix_power(self.matrix, power))


def dagger(matrix):
    return matrix.conj().swapaxes(-1, -2)


def commutator(one, other):
    return one @ other - other @ one


def vocabulary(levels):
    m = (levels - 1) / 2 - np.arange(levels)
    up = np.diag(np.sqrt(m[0] * (m[0] + 1) - m[1:] * (m[1:] + 1)), 1)
    unit = np.eye(levels)
    spin = {"Jx": (up + up.T) / 2, "Jy": (up - up.T) / 2j, "Jz": np.diag(m), "Jm": up.T}
    pauli = {name: 2 * spin["J" + name.lower()] for name in "XYZ"} | {"Sp": up, "Sm": up.T}
    return {name: Operator(matrix) for name, matrix in (spin | pauli | {"I": unit}).items()} | {
        "exp": lambda x: Operator(expm(x.matrix)) if isinstance(x, Operator) else np.exp(x),
        "diag": lambda *xs: Operator(sum(x * np.diag(row) for x, row in zip(xs, unit))),
        "ket": lambda level: Operator(unit[:, [level]]),
        "proj": lambda k: Operator(k.matrix @ dagger(k.matrix) / (dagger(k.matrix) @ k.matrix)),
        "step": lambda x: np.heaviside(x, 1),
        "sin": np.sin,
        "cos": np.cos,
        "sqrt": np.sqrt,
        "pi": np.pi,
        "i": 1j,
    }


@functools.cache
def compiled(text):
    return compile(str(text).replace("^", "**"), "<job>", "eval")


def value(text, names):
    found = eval(compiled(text), {}, names)
    return found.matrix if isinstance(found, Operator) else found


def integrate(slope, start, first, last):
    def flat(t, y):
        return slope(t, y.reshape(start.shape)).ravel()

    found = solve_ivp(flat, (first, last), start.ravel(), "DOP853", rtol=1e-11, atol=1e-12)
    return found.y[:, -1].reshape(start.shape)


class Reference:
    """`depth` is that of each bath. A repeat of over 50 must do the same every `period` turns."""

    def __init__(self, tables, *, depth=14, period=1, shift=1e-3):
        self.tables, self.system = tables, tables["system"]
        self.period, self.shift = period, shift
        [site] = self.system["sites"]
        self.levels = 2 if site == "qubit" else round(2 * eval(site[4:]) + 1)
        self.fixed = vocabulary(self.levels) | tables["values"]
        unknowns = self.system["unknowns"]
        offsets = np.vstack([np.zeros(len(unknowns)), np.kron(np.eye(len(unknowns)), SHIFTS).T])
        self.shifted = {
            name: self.fixed[name] + shift * column[:, None, None]
            for name, column in zip(unknowns, offsets.T)
        }
        self.points = len(offsets)
        noise = self.system.get("noise", [])
        self.baths = [field for field in noise if "deviation" in field]
        self.spectra = [field for field in noise if "spectrum" in field]
        self.depth = depth
        time = tables["time"]
        self.items = time.get("sequence") or [{"wait": time["duration"]}]
        self.duration = self.length_of(self.items, {})

    def names(self, counts=None, t=0.0):
        return self.fixed | self.shifted | (counts or {}) | {"t": t}

    def turns(self, item, counts):
        for turn in range(value(item["repeat"], self.fixed | counts)):
            yield counts | {item.get("each", "_"): turn}

    def length_of(self, items, counts):
        total = 0.0
        for item in items:
            if "wait" in item:
                total += value(item["wait"], self.fixed | counts)
            elif "each" in item:
                total += sum(self.length_of(item["sequence"], c) for c in self.turns(item, counts))
            elif "repeat" in item:
                count = value(item["repeat"], self.fixed | counts)
                total += count * self.length_of(item["sequence"], counts)
        return total

    def played(self, items, counts):
        for item in items:
            if "repeat" not in item or value(item["repeat"], self.fixed | counts) > 50:
                yield item, counts
            else:
                for inner in self.turns(item, counts):
                    yield from self.played(item["sequence"], inner)

    def stretches(self, item, counts, start, end):
        """The parts of a wait within one segment or step: their ends, and H as a function of t."""
        control = self.tables.get("control", {"operators": [], "amplitudes": [[0]]})
        segments = len(control["amplitudes"][0])
        edges = np.linspace(0, self.duration, self.tables["time"].get("steps", segments) + 1)
        cuts = [start, *edges[(edges > start) & (edges < end)], end]
        for first, last in zip(cuts, cuts[1:]):
            if last <= first:
                continue
            segment = min(int((first + last) / 2 / self.duration * segments), segments - 1)
            terms = [self.system.get("hamiltonian", "0*I"), item.get("drive", "0*I")]
            for operator, row in zip(control["operators"], control["amplitudes"]):
                terms.append(f"({row[segment]})*({operator})")
            yield first, last, " + ".join(terms)

    def slope(self, hamiltonian, names, rho):
        """Of states with the axes: any, a grid of field values for each bath, points, and two."""
        change = -1j * commutator(value(hamiltonian, names), rho)
        for decay in self.system.get("decay", []):
            jump = value(decay["operator"], names)
            loss = dagger(jump) @ jump / 2
            rate = value(decay["rate"], names)
            change += rate * (jump @ rho @ dagger(jump) - loss @ rho - rho @ loss)
        fields, hops, _ = field_grid(self.depth)
        for k, bath in enumerate(self.baths):
            own = np.moveaxis(rho, -4 - k, -4)
            coupling = value(bath["deviation"], names) * value(bath["operator"], names)
            part = -1j * fields[:, None, None, None] * commutator(coupling, own)
            hopped = (hops @ own.reshape(*own.shape[:-3], -1)).reshape(own.shape)
            change += np.moveaxis(
                part + hopped / value(bath["correlation_time"], names), -4, -4 - k
            )
        return change

    def evolve(self, rho, items, counts=None, now=0.0, until=np.inf):
        for item, own in self.played(items, counts or {}):
            if now > until + 1e-12:
                break
            length = self.length_of([item], own)
            if "wait" in item:
                for first, last, h in self.stretches(item, own, now, min(now + length, until)):
                    frozen = (first + last) / 2 if "steps" in self.tables["time"] else None
                    rho = integrate(
                        lambda t, y: self.slope(h, self.names(own, frozen or t), y),
                        rho,
                        first,
                        last,
                    )
            elif "repeat" in item:
                rho = self.power(rho, item, own, now, until)
            else:
                kraus = [value(k, self.names(own)) for k in item.get("kraus", [item.get("gate")])]
                rho = sum(k @ rho @ dagger(k) for k in kraus)
            now += length
        return rho

    def power(self, rho, item, counts, now, until):
        body, count = item["sequence"], value(item["repeat"], self.fixed | counts)
        length = self.length_of(body, counts)
        done = count if now + count * length <= until else int((until - now) / length)
        rows = np.moveaxis(rho, -3, 0)
        size = rows[0].size
        units = np.eye(size, dtype=complex).reshape(size, *rows[0].shape)[..., None, :, :]
        images = self.evolve(units.repeat(self.points, -3), body * self.period, counts, now)
        matrix = np.moveaxis(images, -3, 0).reshape(self.points, size, size)
        moved = rows.reshape(-1, 1, size) @ np.linalg.matrix_power(matrix, done // self.period)
        rho = np.moveaxis(moved.reshape(rows.shape), 0, -3)
        whole = done // self.period * self.period
        rest = body * min(count - whole, self.period + 1)
        return self.evolve(rho, rest, counts, now + whole * length, until)

    def cumulant(self, rho, until):
        """exp(K) rho, with K from an ODE for the frame and for each frequency's memory of V."""
        nodes, weights = np.polynomial.legendre.leggauss(40)
        waves = []
        for field in self.spectra:
            low, high = field["band"]
            w = (low + (high - low) * (nodes + 1) / 2)[:, None, None, None]
            density = value(field["spectrum"], self.names() | {"w": w})
            share = weights[:, None, None, None] * density * (high - low) / (4 * np.pi)
            waves.append((field["operator"], np.concatenate([w, -w]), np.concatenate([share] * 2)))
        size = self.levels**2
        units = np.eye(size).reshape(size, 1, self.levels, self.levels)

        def slope(hamiltonian, names, y):
            frame, parts, by_time = y[0], [], 0
            for (operator, w, share), past in zip(waves, np.split(y[1 + size :], len(waves))):
                seen = dagger(frame) @ value(operator, names) @ frame
                parts.append(seen + 1j * w * past)
                by_time -= commutator(seen, commutator((share * past).sum(0), units))
            return np.concatenate([[-1j * value(hamiltonian, names) @ frame], by_time, *parts])

        y = np.zeros((1 + size + 80 * len(waves), *rho.shape), dtype=complex)
        y[0], now = np.eye(self.levels), 0.0
        for item, own in self.played(self.items, {}):
            if "gate" in item:
                y[0] = value(item["gate"], self.names(own)) @ y[0]
            length = self.length_of([item], own)
            if "wait" in item:
                for first, last, h in self.stretches(item, own, now, min(now + length, until)):
                    y = integrate(lambda t, y: slope(h, self.names(own, t), y), y, first, last)
            now += length
        generator = np.moveaxis(y[1 : 1 + size], 0, 1).reshape(self.points, size, size)
        return (rho.reshape(-1, 1, size) @ expm(generator)).reshape(rho.shape)

    def state(self, until=np.inf):
        """The density matrix at a time, and then its derivative by each unknown."""
        rho = value(self.system["probe"], self.names())
        if rho.shape[-1] == 1:
            rho = rho @ dagger(rho) / (dagger(rho) @ rho)
        rho = rho + np.zeros((self.points, 1, 1))
        if until > 0:
            rho = self.cumulant(rho, until) if self.spectra else rho
            roots = field_grid(self.depth)[2]
            for _ in self.baths:
                rho = np.multiply.outer(roots, rho)
            rho = self.evolve(rho, self.items, until=until)
            for _ in self.baths:
                rho = np.tensordot(roots, rho, 1)
        around = rho[1:].reshape(-1, 4, self.levels, self.levels)
        return np.array([rho[0], *np.einsum("s,asij->aij", STENCIL, around) / self.shift])


@functools.cache
def field_grid(depth):
    """The Fokker-Planck equation of a unit field on Gauss-Hermite points, made symmetric.

    Gives the points, the generator of the hops between them, and the roots of their weights.
    """
    points, vectors = np.linalg.eigh(np.diag(np.sqrt(np.arange(1, depth)), -1))
    return points, -vectors.T @ np.diag(np.arange(depth)) @ vectors, vectors[0]


def qfi(state):
    """For the first unknown."""
    chances, vectors = np.linalg.eigh(state[0])
    sums = chances[:, None] + chances
    return (
        2 * abs(dagger(vectors) @ state[1] @ vectors)[sums > 1e-9] ** 2 / sums[sums > 1e-9]
    ).sum()
