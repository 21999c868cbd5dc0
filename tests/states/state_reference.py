"""A job's state and the information in its light, by NumPy and SciPy alone.

Derivatives are differences of fourth order. Large operators are sparse.
"""

import ast
import functools
import math
import re

import numpy as np
from scipy import sparse, special
from scipy.linalg import eigh, expm
from scipy.sparse.linalg import eigsh, splu
from sequence_reference import SHIFTS, STENCIL, dagger, field_grid, integrate

MOST_DENSE_LEVELS = 200


class Array:
    """A matrix or a column, for which `*` is the matrix product. `X[k]` is `on_site(k)`."""

    __array_ufunc__ = None

    def __init__(self, matrix, on_site=None):
        self.matrix, self.on_site = matrix, on_site

    def __getitem__(self, site):
        return self.on_site(site)

    def __add__(self, other):
        if isinstance(other, Array):
            return Array(self.matrix + other.matrix)
        return self if other == 0 else Array(self.matrix + other * unit(self.matrix.shape[0]))

    def __mul__(self, other):
        return Array(
            self.matrix @ other.matrix if isinstance(other, Array) else self.matrix * other
        )

    def __neg__(self):
        return self * -1

    def __sub__(self, other):
        return self + -other

    def __rsub__(self, other):
        return -self + other

    def __truediv__(self, number):
        return self * (1 / number)

    def __pow__(self, power):
        return math.prod([self] * power)

    __radd__, __rmul__ = __add__, __mul__


def unit(levels):
    return sparse.identity(levels, format="csr") if levels > MOST_DENSE_LEVELS else np.eye(levels)


def dense(matrix):
    return matrix.toarray() if sparse.issparse(matrix) else matrix


def lowest_levels(hamiltonian):
    """The two lowest energies, and the lowest ket."""
    if sparse.issparse(hamiltonian):
        start = np.random.default_rng(0).normal(size=hamiltonian.shape[0])
        energies, kets = eigsh(hamiltonian, 2, which="SA", v0=start, ncv=40, tol=1e-13)
    else:
        energies, kets = eigh(hamiltonian, subset_by_index=[0, 1])
    return np.sort(energies), kets[:, [energies.argmin()]]


def gibbs(hamiltonian, temperature):
    energies, kets = eigh(dense(hamiltonian))
    weights = np.exp((energies[0] - energies) / temperature)
    return (kets * weights / weights.sum()) @ dagger(kets)


def density(state):
    return state @ dagger(state) / np.vdot(state, state) if state.shape[1] == 1 else dense(state)


def site_operators(kind, levels):
    if kind == "boson":
        lower = sparse.diags(np.sqrt(np.arange(1.0, levels)), 1)
        return {"a": lower, "n": lower.T @ lower}
    m = (levels - 1) / 2 - np.arange(levels)
    up = sparse.diags(np.sqrt(m[0] * (m[0] + 1) - m[1:] * (m[1:] + 1)), 1)
    spin = {"Jx": (up + up.T) / 2, "Jy": (up - up.T) / 2j, "Jz": sparse.diags(m)}
    pauli = {name: 2 * spin["J" + name.lower()] for name in "XYZ"} | {"Sp": up, "Sm": up.T}
    return spin | {"Jp": up, "Jm": up.T} | (pauli if levels == 2 else {})


def sites_of(texts):
    found = []
    for text in texts:
        count, kind, size = re.fullmatch(r"(?:(\d+)\*)?(\w+)(?:\(([\d/]+).*\))?", text).groups()
        levels = round(2 * eval(size) + 1) if kind == "spin" else int(size or 2)
        found += [(kind, levels)] * int(count or 1)
    return tuple(found)


@functools.cache
def vocabulary(sites):
    levels = [size for _, size in sites]
    total = math.prod(levels)
    own = [site_operators(*site) for site in sites]

    @functools.cache
    def on_site(name, k):
        left, right = (sparse.identity(math.prod(part)) for part in (levels[:k], levels[k + 1 :]))
        whole = sparse.kron(sparse.kron(left, own[k][name]), right, format="csr")
        return Array(whole if total > MOST_DENSE_LEVELS else whole.toarray())

    def summed(name):
        whole = sum(on_site(name, k) for k in range(len(sites)) if name in own[k])
        return Array(whole.matrix, functools.partial(on_site, name))

    def ket(*places):
        return Array(1.0 * (np.arange(total) == np.ravel_multi_index(places, levels))[:, None])

    def coherent_spin(theta, phi):
        parts = [
            np.sqrt(special.comb(size - 1, np.arange(size)))
            * np.cos(theta / 2) ** np.arange(size)[::-1]
            * (np.exp(1j * phi) * np.sin(theta / 2)) ** np.arange(size)
            for size in levels
        ]
        return Array(functools.reduce(np.kron, parts)[:, None])

    def entrywise(function):
        return lambda x: Array(function(dense(x.matrix))) if isinstance(x, Array) else function(x)

    plain = ["sin", "cos", "tanh", "sinh", "cosh", "sqrt", "log", "abs", "pi"]
    return (
        {name: summed(name) for name in set().union(*own)}
        | {name: getattr(np, name) for name in plain}
        | {name: getattr(np, "arc" + name[1:]) for name in ("asin", "acos", "atan")}
        | {
            "I": Array(unit(total)),
            "i": 1j,
            "erf": special.erf,
            "real": entrywise(np.real),
            "imag": entrywise(np.imag),
            "exp": lambda x: Array(expm(dense(x.matrix))) if isinstance(x, Array) else np.exp(x),
            "dag": lambda x: Array(x.matrix.conj().T) if isinstance(x, Array) else np.conj(x),
            "diag": lambda *entries: Array(np.diag(entries)),
            "sum": lambda first, last, term: sum(map(term, range(first, last + 1))),
            "ket": ket,
            "coherent_spin": coherent_spin,
            "proj": lambda x: Array(density(x.matrix)),
            "trace": lambda x: x.matrix.trace(),
            "expect": lambda x, state: (x.matrix @ density(state.matrix)).trace(),
            "ground": lambda x: Array(lowest_levels(x.matrix)[1]),
            "thermal": lambda x, temperature: Array(gibbs(x.matrix, temperature)),
        }
    )


@functools.cache
def compiled(text):
    text = re.sub(r"\bsum\((\w+), ([^,]+), ([^,]+),", r"sum(\2, \3, lambda \1:", text)
    return compile(ast.parse(text.replace("^", "**"), mode="eval"), "<job>", "eval")


def evaluated(text, names):
    return eval(compiled(text), names) if isinstance(text, str) else text


def value(text, names):
    found = evaluated(text, names)
    return found.matrix if isinstance(found, Array) else found


def fisher(state):
    """The QFIM of a density matrix, which its derivatives follow."""
    chances, vectors = np.linalg.eigh(state[0])
    sums = chances[:, None] + chances
    turned = dagger(vectors) @ state[1:] @ vectors
    weights = np.divide(2, sums, out=np.zeros_like(sums), where=sums > 1e-12)
    return np.einsum("aij,bij,ij->ab", turned, turned.conj(), weights).real


def classical_fisher(state, povm):
    chances, *slopes = np.einsum("aij,mji->am", state, povm).real
    return (slopes / chances) @ np.transpose(slopes)


class Reference:
    """A derived value must follow those that it uses. Keywords replace entries of [values]."""

    def __init__(self, tables, shift=1e-3, arrays=None, **changes):
        self.tables, self.system, self.shift = tables, tables["system"], shift
        self.sites = sites_of(self.system["sites"])
        self.levels = [size for _, size in self.sites]
        self.values = tables["values"] | changes
        self.fixed = vocabulary(self.sites) | {"load": lambda name: Array(arrays[name])}
        self.count = len(self.system["unknowns"])
        self.points = [self.names_at({})]
        for name in self.system["unknowns"]:
            self.points += [self.names_at({name: step * shift}) for step in SHIFTS]
        time = tables.get("time") or {}
        self.settles = time.get("duration") == math.inf
        self.items = time.get("sequence") or ([{"wait": time["duration"]}] if time else [])
        if "kraus" in self.system:
            self.items = [{"kraus": self.system["kraus"]}]

    def names_at(self, shifts):
        names = dict(self.fixed)
        for name, text in self.values.items():
            names[name] = evaluated(text, names)
            if name in shifts:
                names[name] += shifts[name]
        return names

    def slopes(self, at_points):
        around = np.reshape(at_points[1:], (self.count, 4, *np.shape(at_points[0])))
        return np.tensordot(STENCIL, around, (0, 1)) / self.shift

    def hamiltonian(self, segment=0, drive="0*I"):
        terms = [self.system.get("hamiltonian", "0*I"), drive]
        control = self.tables.get("control", {})
        for operator, row in zip(control.get("operators", []), control.get("amplitudes", [])):
            terms.append(f"({row[segment]})*({operator})")
        return " + ".join(terms)

    def operators(self, hamiltonian, names):
        """K and the jumps L, with which the state changes by K rho + rho K' + sum L rho L'."""
        jumps = []
        for decay in self.system.get("decay", []):
            for site in range(len(self.sites) if "each" in decay else 1):
                own = names | {decay.get("each", "_"): site}
                jumps.append(np.sqrt(value(decay["rate"], own)) * value(decay["operator"], own))
        return [-1j * value(hamiltonian, names) - sum(dagger(j) @ j for j in jumps) / 2, *jumps]

    def generator(self, left, right):
        """Sparse; it acts on the rows of rho, laid end to end."""
        (one, *jumps), (other, *others) = (
            self.operators(self.hamiltonian(), names) for names in (left, right)
        )
        kron, same = functools.partial(sparse.kron, format="csr"), sparse.identity(len(one))
        whole = kron(one, same) + kron(same, other.conj())
        return sum((kron(a, b.conj()) for a, b in zip(jumps, others)), whole)

    def steady(self, names, depth=12):
        size = math.prod(self.levels)
        matrix, roots = self.generator(names, names), np.ones(1)
        for bath in self.system.get("noise", []):
            fields, hops, own = field_grid(depth)
            coupling = value(bath["deviation"], names) * value(bath["operator"], names)
            turn = -1j * (np.kron(coupling, np.eye(size)) - np.kron(np.eye(size), coupling.T))
            same = sparse.identity(matrix.shape[0])
            matrix = (
                sparse.kron(sparse.identity(depth), matrix)
                + sparse.kron(sparse.diags(np.repeat(fields, len(roots))), turn)
                + sparse.kron(hops / value(bath["correlation_time"], names), same)
            )
            roots = np.kron(own, roots)
        trace = sparse.csr_matrix(np.kron(roots, np.eye(size).ravel()))
        row = abs(roots).argmax() * size**2
        source = 1.0 * (np.arange(trace.shape[1]) == row)
        found = splu((matrix + sparse.csr_matrix(source[:, None]) @ trace).tocsc()).solve(source)
        return np.tensordot(roots, found.reshape(-1, size, size), 1)

    def played(self, items):
        for item in items:
            if "repeat" in item:
                yield from self.played(item["sequence"] * item["repeat"])
            else:
                yield item

    def evolved(self, rho, left, right, until=math.inf):
        """Each matrix evolves with the unknowns at one point on its left, and one on its right."""
        items = list(self.played(self.items))
        lengths = [value(item.get("wait", 0), self.points[0]) for item in items]
        segments = len(self.tables.get("control", {}).get("amplitudes", [[0]])[0])
        steps = (self.tables.get("time") or {}).get("steps")
        edges = np.linspace(0, sum(lengths), (steps or segments) + 1)
        is_timed = re.search(r"\bt\b", str([self.system, items, self.tables.get("control")]))

        @functools.lru_cache(1)
        def sides(hamiltonian, t):
            ops = np.array([self.operators(hamiltonian, p | {"t": t}) for p in self.points])
            return ops[left].swapaxes(0, 1), dagger(ops[right]).swapaxes(0, 1)

        def slope(hamiltonian, t, y):
            ones, others = sides(hamiltonian, t if is_timed else 0)
            return ones[0] @ y + y @ others[0] + (ones[1:] @ y @ others[1:]).sum(0)

        for item, start, length in zip(items, np.cumsum([0, *lengths]), lengths):
            if "wait" not in item and start <= until:
                texts = item.get("kraus", [item.get("gate")])
                ops = np.array([[value(text, names) for names in self.points] for text in texts])
                rho = (ops[:, left] @ rho @ dagger(ops[:, right])).sum(0)
            end = min(start + length, until)
            cuts = [start, *edges[(edges > start) & (edges < end)], end]
            for first, last in zip(cuts, cuts[1:]):
                if last > first:
                    middle = (first + last) / 2
                    segment = min(int(middle / edges[-1] * segments), segments - 1)
                    h = self.hamiltonian(segment, item.get("drive", "0*I"))
                    rho = integrate(
                        lambda t, y: slope(h, middle if steps else t, y), rho + 0j, first, last
                    )
        return rho

    def reduced(self, state):
        kept = self.system.get("observed", range(len(self.levels)))
        order = [*kept, *(k for k in range(len(self.levels)) if k not in kept)]
        size = math.prod(self.levels[k] for k in kept)
        if state.shape[1] == 1:
            rows = state.reshape(self.levels).transpose(order).reshape(size, -1)
            return rows @ dagger(rows) / np.vdot(state, state)
        axes = order + [k + len(order) for k in order]
        rest = len(state) // size
        split = state.reshape(self.levels * 2).transpose(axes).reshape(size, rest, size, rest)
        return np.trace(split, axis1=1, axis2=3)

    def probes(self):
        return [dense(value(self.system["probe"], names)) for names in self.points]

    def state(self, until=math.inf):
        """The observed density matrix, and then its derivative by each unknown."""
        if self.settles:
            states = [self.steady(names) for names in self.points]
        elif self.items:
            each = np.arange(len(self.points))
            states = self.evolved(np.array(list(map(density, self.probes()))), each, each, until)
        else:
            states = self.probes()
        states = [self.reduced(state) for state in states]
        return np.array([states[0], *self.slopes(states)])

    def kets(self):
        """The probes, normalised and with a common phase."""
        kets = self.probes()
        kets = [ket * np.vdot(ket, kets[0]) for ket in kets]
        return np.array([ket / np.linalg.norm(ket) for ket in kets])

    def pure_qfim(self):
        slopes = self.slopes(self.kets())[..., 0]
        return 4 * (slopes.conj() @ slopes.T).real

    def emission(self, until=math.inf):
        """4 d/dx d/dy log |Tr rho_xy|, or the same of the leading eigenvalue of its generator."""
        left, right = 1 + np.indices((4 * self.count,) * 2).reshape(2, -1)
        if self.settles:
            pairs = [self.generator(self.points[x], self.points[y]) for x, y in zip(left, right)]
            logs = np.linalg.eigvals([pair.toarray() for pair in pairs]).real.max(1)
        else:
            kets = self.kets()
            rho = self.evolved(kets[left] @ dagger(kets[right]), left, right, until)
            logs = np.log(abs(np.trace(rho, axis1=1, axis2=2)))
        logs = logs.reshape(self.count, 4, self.count, 4)
        return 4 * np.einsum("s,asbu,u->ab", STENCIL, logs, STENCIL) / self.shift**2
