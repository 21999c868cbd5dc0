"""For each task, what a run reported beside what the reference gives."""

import functools
import itertools
import math
from dataclasses import dataclass

import numpy as np
from lab_reference import assert_playable
from mixing_jobs import RANGE
from mixing_reference import Reference, complex_array, jets, members, stencil, trace
from scipy.integrate import simpson
from scipy.linalg import solve_sylvester
from scipy.special import xlogy
from scipy.stats import multinomial, norm
from state_reference import value

TOLERANCE = 1e-6
TRACE_ROW = 5


@dataclass
class Comparison:
    name: str
    found: object
    expected: object
    tolerance: float = TOLERANCE
    scale: float = None  # what the difference is measured against, if not the expected figure

    @property
    def difference(self):
        found, expected = (np.array(x, dtype=float).ravel() for x in (self.found, self.expected))
        finite = np.isfinite(expected)
        if found.shape != expected.shape or (np.isfinite(found) != finite).any():
            return math.inf
        scale = self.scale or abs(expected[finite]).max(initial=1e-6)
        return abs(found[finite] - expected[finite]).max(initial=0) / scale


def bound(fisher, weight):
    """Tr W F^-1, which is infinite if W weighs a direction without information."""
    sizes, directions = np.linalg.eigh(fisher)
    weights = np.diag(directions.T @ weight @ directions)
    is_lost = sizes < 1e-10 * sizes.max()
    if (weights[is_lost] > 1e-12).any():
        return math.inf
    return (weights[~is_lost] / sizes[~is_lost]).sum()


class Check:
    """Of one task's `entry` in the results, whose files are in `folder`."""

    def __init__(self, job, entry, folder=None):
        self.job, self.entry, self.folder = job, entry, folder
        self.tables, self.task = job.tables, job.tables["task"]
        if "time" in entry:
            self.tables = job.tables | {"time": job.tables["time"] | {"duration": entry["time"]}}
        self.count = len(job.unknowns)
        self.weight = np.zeros((self.count, self.count))
        self.weight[: job.wanted, : job.wanted] = self.task.get("weight", np.eye(job.wanted))

    def reference(self, member=None, **settings):
        # Two levels more than the run took show whether it took enough; a POVM has its size.
        spare = 0 if "measurement" in self.entry.get("design", {}) else 2
        levels = max(self.entry.get("boson_levels", [6])) + spare
        changes = self.entry.get("values", {}) | settings
        return Reference(self.tables, changes, self.entry.get("design"), member, levels)

    def table(self, name):
        return np.loadtxt(self.folder / name, delimiter=",", ndmin=2)

    def figures(self, reference, until=math.inf):
        _, [quantum], [classical] = reference.fisher_matrices(reference.truth, until)
        found = {"qfim": quantum, "cfim": classical}
        if self.job.has("emission_qfim"):
            found["emission_qfim"] = reference.emission(until)
        if self.job.has("sensitivity"):
            axes = [np.diag(row) for row in np.eye(self.count)[: self.job.wanted]]
            for name, fisher in [("sensitivity", classical), ("quantum_sensitivity", quantum)]:
                found[name] = np.sqrt([reference.cycle(until) * bound(fisher, w) for w in axes])
        if self.job.has("per_time"):
            for name in found.keys() & {"qfim", "cfim", "emission_qfim"}:
                found[name] = found[name] / reference.cycle(until)
        for name, fisher in [("qcrb", "qfim"), ("ccrb", "cfim")]:
            found[name] = bound(found[fisher], self.weight)
        return found

    def robust(self, figure, worst=np.max):
        """The figure of the job's own values, or its worst or mean over the members."""
        nominal = self.reference()
        if "robust" not in self.task:
            return figure(nominal)
        [(name, entry)] = self.task["robust"].items()
        values, weights = members(entry, nominal.names[name], nominal.names)
        found = np.array([figure(self.reference({name: own})) for own in values])
        return worst(found, axis=0) if self.task["over"] == "worst" else np.dot(weights, found)

    def quantities(self, until):
        nominal = self.figures(self.reference(), until)
        if "robust" not in self.task:
            return nominal
        figures = functools.cache(lambda **member: self.figures(self.reference(member), until))
        [name] = self.task["robust"]
        return nominal | {
            key: self.robust(lambda member: figures(**{name: member.names[name]})[key])
            for key in nominal
            if not key.endswith("fim")
        }

    def evaluate(self):
        expected = self.quantities(math.inf)
        for name in self.task["quantities"]:
            yield Comparison(name, self.entry[name], expected[name])
        if "times" in self.task:
            row = self.table("trace.csv")[TRACE_ROW]
            until = self.reference().duration() * TRACE_ROW / self.tables["time"]["steps"]
            header = (self.folder / "trace.csv").read_text().partition("\n")[0]
            names = np.array([name.partition("[")[0].strip("# ") for name in header.split(",")])
            expected = self.quantities(until) | {"t": until}
            for name in ["t", *self.task["quantities"]]:
                yield Comparison(f"{name} in trace.csv", row[names == name], expected[name])

    def objective(self):
        def figure(reference):
            fisher = self.figures(reference)[self.task["objective"]]
            if self.job.wanted > 1:
                return bound(fisher, self.weight)
            return 1 / bound(fisher, self.weight / self.weight.max())

        return self.robust(figure, np.max if self.job.wanted > 1 else np.min)

    def optimize(self):
        self.assert_design_is_allowed()
        yield Comparison("objective", self.entry["objective"], self.objective())

    def mintime(self):
        assert self.entry["reached"], "the first guess reaches the target, but no design did"
        sign = 1 if self.job.wanted == 1 else -1
        assert sign * (self.entry["objective"] - self.task["target"]) >= 0
        yield from self.optimize()

    def assert_design_is_allowed(self):
        design, reference = self.entry["design"], self.reference()
        for name in self.job.varied:
            assert RANGE[0] <= np.min(design["values"][name])
            assert np.max(design["values"][name]) <= RANGE[1]
        if self.job.has("control"):
            # Of the energy, the last digits depend on those of the duration.
            duration = reference.duration() * (1 - 1e-14)
            assert_playable(design["controls"], self.tables["control"], duration)
        if self.job.has("measurement"):
            povm = complex_array(design["measurement"])
            assert abs(povm.sum(0) - np.eye(len(povm[0]))).max() < 1e-10
            assert np.linalg.eigvalsh(povm).min() > -1e-10
        if self.job.has("budget"):
            ket = reference.probe(reference.names)
            mean = np.vdot(ket, value(self.task["budget"]["operator"], reference.names) @ ket)
            assert mean.real <= self.task["budget"]["at_most"] + 1e-10
        if self.job.has("subspace"):
            kets = np.hstack([value(text, reference.names) for text in self.task["subspace"]])
            inside = np.linalg.qr(kets)[0].conj().T @ reference.probe(reference.names)
            assert abs(np.linalg.norm(inside) - 1) < 1e-10

    def density(self, points):
        return np.ravel(value(self.tables["prior"]["density"], self.reference().names_at(points)))

    def prior(self):
        """Points and their masses: by Simpson's rule on a grid, and by Gauss's for particles."""
        axes = []
        for axis in self.tables["prior"]["grid"].values():
            if self.job.has("particles") and not self.job.has("bayes_bounds"):
                nodes, weights = np.polynomial.legendre.leggauss(7 if self.count == 1 else 5)
            else:
                nodes = np.linspace(-1, 1, axis["points"])
                weights = simpson(np.eye(len(nodes)), x=nodes)
            axes.append(zip(axis["from"] + (axis["to"] - axis["from"]) * (nodes + 1) / 2, weights))
        product = np.array(list(itertools.product(*axes)))
        points = product[..., 0]
        masses = product[..., 1].prod(1) * self.density(points)
        return points, masses / masses.sum()

    def least_cost(self, points, joint):
        """With the posterior mean, for the chance of each point and outcome."""
        evidence = joint.sum(0)
        sums = (points.T @ joint)[:, evidence > 0]
        moments = (points.T * joint.sum(1)) @ points - sums / evidence[evidence > 0] @ sums.T
        return np.trace(self.weight @ moments)

    def costs(self, reference, rho, points, masses):
        mean = np.tensordot(masses, rho, 1)
        # A trace of white noise makes the equation regular where no state has weight.
        mean = mean + 1e-13 * np.eye(len(mean))
        firsts = np.tensordot(points.T * masses, rho, 1)
        best = np.array([solve_sylvester(mean, mean, 2 * first) for first in firsts])
        moments = (points.T * masses) @ points - trace(firsts[:, None] @ best).real
        found = {"bcb": np.trace(self.weight @ moments)}
        if not self.job.has("observable"):
            joint = masses[:, None] * reference.chances(rho, points)
            found["bayes_cost"] = self.least_cost(points, joint)
        return found

    def bayes_bounds(self):
        (points, masses), reference = self.prior(), self.reference()
        rho, quantum, classical = reference.fisher_matrices(points)
        score = jets(np.log(self.density(stencil(points))), self.count)[:, 1:]
        expected, wanted = self.costs(reference, rho, points, masses), slice(self.job.wanted)
        for mean, van_trees, fisher in [("bqfim", "qvtb", quantum), ("bcfim", "vtb", classical)]:
            expected[mean] = np.tensordot(masses, fisher, 1)
            information = expected[mean] + (score.T * masses) @ score
            expected[van_trees] = np.linalg.inv(information)[wanted, wanted]
        for name in self.task["quantities"]:
            yield Comparison(name, self.entry[name], expected[name])

    def chances(self, points, shots=1, **settings):
        """Of each sum of the outcomes of so many shots."""
        reference = self.reference(**settings)
        single = reference.chances(reference.states(points), points)
        return np.array([functools.reduce(np.convolve, [row] * shots) for row in single])

    def posterior(self, points, masses, likelihood):
        evidence = masses @ likelihood
        masses = masses * likelihood / evidence
        mean = masses @ points
        covariance = ((points - mean).T * masses) @ (points - mean)
        tolerance = TOLERANCE
        if self.job.has("particles"):
            # Five standard errors, if half of the particles count.
            tolerance = 5 * math.sqrt(2 / self.tables["prior"]["particles"])
        deviation = math.sqrt(covariance.max())
        yield Comparison("mean", self.entry["mean"], mean, tolerance, deviation)
        yield Comparison("covariance", self.entry["covariance"], covariance, tolerance)
        if not self.job.has("adapt") or self.job.has("settings"):
            yield Comparison("evidence", self.entry["log_evidence"], np.log(evidence), tolerance, 1)

    def infer(self):
        points, masses = self.prior()
        chances = functools.cache(functools.partial(self.chances, points))
        likelihood = 1
        for outcome in self.task.get("outcomes", []):
            likelihood *= chances()[:, outcome]
        for row in self.job.rows:
            p = chances(row.get("shots", 1), s=row["s"])
            if "outcome" in row:
                likelihood *= p[:, row["outcome"]] ** row["count"]
            elif "counts" in row:
                likelihood *= p[:, row["counts"]]
            elif "mean" in row:
                likelihood *= norm.pdf(row["mean"], p @ np.arange(len(p[0])), row["error"])
            else:
                counts = [row.get(f"n{k}", 0) for k in range(len(p[0]))]
                likelihood *= multinomial.pmf(counts, sum(counts), p / p.sum(1)[:, None])
        yield from self.posterior(points, masses, likelihood)

    def gain(self, points, joint):
        """Of a round, for the chance of each point and outcome."""
        if self.task["method"] == "variance":
            before = self.least_cost(points, joint.sum(1)[:, None])
            return before - self.least_cost(points, joint)
        if self.job.has("nuisance"):
            joint = joint.reshape(len(set(points[:, 0])), -1, joint.shape[1]).sum(1)
        whole, by_point, by_outcome = (
            xlogy(p, p).sum() for p in (joint, joint.sum(1), joint.sum(0))
        )
        return whole - by_point - by_outcome

    def adapt(self):
        points, masses = self.prior()
        outcomes, likelihood = self.table("y.csv").astype(int).ravel(), 1
        assert len(outcomes) == self.task["episodes"]
        if "settings" not in self.task:
            shifted = (self.table("shifts.csv")[:, None] + points).reshape(-1, self.count)
            for chances, outcome in zip(np.split(self.chances(shifted), len(outcomes)), outcomes):
                likelihood *= chances[:, outcome]
            yield from self.posterior(points, masses, likelihood)
            return
        chances = {
            s: self.chances(points, self.task["shots"], s=s) for s in self.task["settings"]["s"]
        }
        prices = {s: self.reference(s=s).cycle() if "per_time" in self.task else 1 for s in chances}
        for [chosen], outcome in zip(self.table("settings.csv"), outcomes):
            known = masses * likelihood / (masses * likelihood).sum()
            gains = {
                s: self.gain(points, known[:, None] * p) / prices[s] for s, p in chances.items()
            }
            if not self.job.has("particles"):
                yield Comparison("gain of the choice", gains[chosen], max(gains.values()), 1e-3)
            likelihood *= chances[chosen][:, outcome]
        yield from self.posterior(points, masses, likelihood)
