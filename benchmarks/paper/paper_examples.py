"""The examples of Zhang et al., Phys. Rev. Research 4, 043057 (2022), a function for each section.

Every published entry restates the paper's text. None is read off a figure.
"""

import math
from collections.abc import Iterator

from paper_runs import Result, Row, Runner, evaluate, optimize

# What "coincides" or "is close to" is taken to mean, where the paper gives no number.
CLOSE = 0.02
NEAR = 0.10


def is_within(share: float, *values: float) -> bool:
    return max(values) <= (1 + share) * min(values)


def listed(*values: float) -> str:
    return ", ".join(f"{value:.4g}" if value < 1e4 else f"{value:.0f}" for value in values)


def deviation(information: float, duration: float) -> float:
    """The paper's figure of merit, sqrt(T/F)."""
    return math.sqrt(duration / information)


def printed_numbers(run: Runner) -> Iterator[Row]:
    """Comprehensive optimization"""

    def row(scheme: str, published: float, result: Result) -> Row:
        ours = deviation(result.objective, 20)
        # Lower is better, and the paper prints three decimals.
        return Row(
            f"Qubit, √(T/F): {scheme}",
            f"{published:.3f}",
            f"{ours:.4f}",
            round(ours, 3) <= published,
        )

    pumped = ("qubit-scheme", "system.decay.0.operator=Sp")
    readout = optimize("measurement")
    yield row(
        "probe and measurement together", 0.608, run(*pumped, optimize("probe", "measurement"))
    )
    yield row("probe, then measurement", 0.608, run(*pumped, optimize("probe"), readout))
    yield row("probe and pulse together", 0.440, run(*pumped, optimize("probe", "control")))
    staged = run(*pumped, *2 * [optimize("probe"), optimize("control")], readout)
    yield row("probe and pulse in turn", 0.441, Result(staged.tasks[:-1], staged.folder))
    yield row("the same, then measurement", 0.441, staged)
    everything = optimize("probe", "control", "measurement")
    yield row("all three together", 0.443, run(*pumped, everything))

    in_stages = run("nv-scheme", optimize("probe", "control"), readout).objective
    at_once = run("nv-scheme", everything).objective
    yield Row(
        "NV, Tr I⁻¹ on 10 segments: in stages, all together",
        "In stages is better, by differential evolution",
        listed(in_stages, at_once) + ", by `auto`",
        in_stages < at_once,
    )


def bounds(run: Runner) -> Iterator[Row]:
    """Quantum metrological tools"""
    shares = [row[2] / row[1] for row in run("qubit-fisher").table("trace.csv")[1:]]
    yield Row(
        "Qubit: least and largest I/F up to t = 50",
        "I reaches F at some times only",
        f"{min(shares):.4f}, {max(shares):.4f}",
        min(shares) < 0.5 and max(shares) > 0.999,
    )

    trace = [row[1:] for row in run("xx-bounds", "time.steps=20").table("trace.csv")[1:]]
    yield Row(
        "XX coupling at t = 5: Tr F⁻¹, Holevo, Nagaoka-Hayashi, Tr I⁻¹",
        "They rise in this order",
        listed(*trace[-1]),
        all(row == sorted(row) for row in trace),
    )

    found = run("bayes-estimation").tasks[0]
    estimates = [found[name][0] for name in ("map", "mle", "mean")]
    spread = math.sqrt(found["covariance"][0][0])
    yield Row(
        f"Angle from {found['rounds']} outcomes: MAP, MLE, mean",
        "They approach π/4 = 0.785",
        f"{listed(*estimates)} ± {spread:.2g}",
        all(abs(estimate - math.pi / 4) < 3 * spread for estimate in estimates),
    )


def bayesian_bounds(run: Runner) -> Iterator[Row]:
    """Bayesian Cramér-Rao bounds"""
    narrow, wide = (run("bayes-bounds", f"eta={eta}").tasks[0] for eta in (0.1, 5))
    for kind, names in (
        ("Classical", "bcrb1 bcrb2 bcrb3 vtb"),
        ("Quantum", "bqcrb1 bqcrb2 bqcrb3 qvtb"),
    ):
        title = f"{kind} types 1, 2, 3 and Van Trees"
        one, two, three, trees = (narrow[name][0][0] for name in names.split())
        yield Row(
            f"{title}, η = 0.1",
            "Types 1 and 2 are the tighter",
            listed(one, two, three, trees),
            min(one, two) > max(three, trees),
        )
        one, two, three, trees = (wide[name][0][0] for name in names.split())
        yield Row(
            f"{title}, η = 5",
            "1 coincides with 3, and 2 with Van Trees",
            listed(one, two, three, trees),
            is_within(CLOSE, one, three) and is_within(CLOSE, two, trees),
        )
    yield Row(
        "Ziv-Zakai at η = 0.1 and 5",
        "Below the other quantum bounds",
        listed(narrow["qzzb"], wide["qzzb"]),
        all(task["qzzb"] < task["qvtb"][0][0] for task in (narrow, wide)),
    )


def episodes_to_settle(result: Result) -> int:
    history = [row[0] for row in result.table("f.csv")]
    return next(k for k, value in enumerate(history, 1) if value >= 0.999 * result.objective)


def qubit_control(run: Runner) -> Iterator[Row]:
    """Control optimization"""

    def best(segments: int, method: str) -> float:
        task = optimize("control", method=method)
        return deviation(run("qubit-scheme", f"control.segments={segments}", task).objective, 20)

    rounds = [
        episodes_to_settle(
            run(
                "qubit-grape",
                "control.segments=1250",
                optimize("control", method="grape", Adam=adam, epsilon=0.01, episodes=3000),
            )
        )
        for adam in (True, False)
    ]
    yield Row(
        "Qubit, T = 5: episodes to converge with Adam, and without",
        "35, 780",
        f"{rounds[0]}, {rounds[1]}",
        None,
    )

    free = deviation(run("qubit-scheme", evaluate("qfim")).tasks[0]["qfim"][0][0], 20)
    constant = best(1, "auto")
    yield Row(
        "Qubit, √(T/F) at T = 20: no control, a constant one",
        "A constant one cannot help",
        listed(free, constant),
        is_within(CLOSE, free, constant),
    )
    few = [best(segments, "auto") for segments in (3, 6, 10, 5000)]
    yield Row(
        "On 3, 6, 10 and 5,000 segments",
        "More help, and 10 come very close to the full pulse",
        listed(*few),
        few == sorted(few, reverse=True) and is_within(CLOSE, *few[2:]),
    )
    gradient, swarm, evolution, learnt = (best(6, m) for m in ("auto-grape", "pso", "de", "ddpg"))
    yield Row(
        "On 6 segments: PSO, auto-GRAPE",
        "They basically coincide",
        listed(swarm, gradient),
        is_within(CLOSE, swarm, gradient),
    )
    yield Row(
        "On 6 segments: DE, auto-GRAPE",
        "DE is significantly better",
        listed(evolution, gradient),
        evolution * (1 + CLOSE) < gradient,
    )
    yield Row(
        "On 6 segments: DDPG",
        "No better than PSO and DE",
        listed(learnt),
        learnt >= max(swarm, evolution),
    )


def nv_control(run: Runner) -> Iterator[Row]:
    """Multiparameter estimation"""

    def best(duration: float, segments: int, method: str) -> Result:
        return run(
            "nv-control",
            f"time.duration={duration}",
            f"control.segments={segments}",
            optimize("control", method=method),
        )

    short, long = best(0.01, 2000, "auto"), best(0.03, 6000, "auto")
    free = [result.tasks[0]["initial_objective"] for result in (short, long)]
    yield Row(
        "NV, Tr F⁻¹ at 0.01 µs: no control, 2,000 segments",
        "The gain is limited",
        listed(free[0], short.objective),
        None,
    )
    yield Row(
        "At 0.03 µs: no control, 6,000 segments",
        "Plotted only",
        listed(free[1], long.objective),
        None,
    )
    evolution = best(0.03, 10, "de").objective
    yield Row(
        "At 0.03 µs: DE on 10 segments",
        "Comparable with the full pulse",
        listed(evolution),
        is_within(NEAR, evolution, long.objective),
    )


def probes(run: Runner) -> Iterator[Row]:
    """State optimization"""

    def before_and_after(result: Result) -> tuple[float, float]:
        return result.tasks[0]["initial_objective"], result.objective

    def unitary(spins: int) -> list[float]:
        result = run("lmg-probe-unitary", f"N={spins}", optimize("probe", method="ri"))
        return [deviation(information, 10) for information in before_and_after(result)]

    coherent, found = unitary(8)
    yield Row(
        "LMG without noise, N = 8: √(T/F) of the coherent state, of the best probe; 1/√N",
        "Past N of about 6 the probe beats both",
        listed(coherent, found, 8**-0.5),
        found < min(coherent, 8**-0.5),
    )
    scaled = [spins * unitary(spins)[1] for spins in (100, 500)]
    yield Row(
        "The best probe's √(T/F) over 1/N, at N = 100 and 500",
        "Very close to 1/N",
        listed(*scaled),
        all(is_within(NEAR, value, 1) for value in scaled),
    )
    for spins in (8, 30):
        before, after = before_and_after(run("lmg-probe", f"N={spins}", optimize("probe")))
        yield Row(
            f"Dephasing, N = {spins}, √(T/F): coherent state, best probe",
            "The search improves on it",
            listed(deviation(before, 10), deviation(after, 10)),
            after > before,
        )
    for g, h in (("1/2", "1/2"), ("1/3", "2/3")):
        task = optimize("probe", weight=[[g, 0], [0, h]])
        before, after = before_and_after(run("lmg-probe-two", task))
        yield Row(
            f"Two unknowns, N = 8, W = diag({g}, {h}), Tr W F⁻¹: the same",
            "The search improves on it",
            listed(before, after),
            after < before,
        )


def measurements(run: Runner) -> Iterator[Row]:
    """Measurement optimization"""
    quantum, classical = run(
        "qubit-measurement", "T=20", evaluate("qfim"), optimize("measurement")
    ).tasks
    pair = classical["objective"], quantum["qfim"][0][0]
    yield Row(
        "Qubit, T = 20: best projective I, F",
        "They are equal",
        listed(*pair),
        is_within(1e-6, *pair),
    )

    def best(**keys: object) -> float:
        return run("nv-rotation", optimize("measurement", **keys)).objective

    given = run("nv-rotation", evaluate("qcrb", "nagaoka_hayashi", "ccrb")).tasks[0]
    projective = best(measurement_type="projective")
    yield Row(
        "NV, 0.04 µs: best projective Tr I⁻¹, Nagaoka-Hayashi, Tr F⁻¹",
        "A gap remains",
        listed(projective, given["nagaoka_hayashi"], given["qcrb"]),
        not is_within(CLOSE, projective, given["qcrb"]),
    )
    merged = best(measurement_type="combination", outcomes=4)
    yield Row(
        "Four combined outcomes, the six given",
        "Four approach or reach the six",
        listed(merged, given["ccrb"]),
        is_within(NEAR, merged, given["ccrb"]),
    )
    rotated = best(measurement_type="rotation")
    yield Row(
        "The given measurement, rotated",
        "Approaches Tr F⁻¹",
        listed(rotated),
        is_within(NEAR, rotated, given["qcrb"]),
    )


def adaptive(run: Runner) -> Iterator[Row]:
    """Adaptive measurement schemes"""

    def spread(*changes: str) -> float:
        prior = 'prior.grid.x={from="-pi/4", to="3*pi/4", points=1001}'
        return math.sqrt(run("adaptive-qubit", prior, *changes).tasks[0]["covariance"][0][0])

    fixed_point = spread("task.working_point={x=0}")
    mutual, never = spread("task.method=mi"), spread("task.pre_estimation=2000")
    yield Row(
        "Angle, posterior deviation after 2,000 rounds: FOP, MI, not adaptive",
        "Both adaptive schemes do better",
        listed(fixed_point, mutual, never),
        max(fixed_point, mutual) < never,
    )


SECTIONS = [
    printed_numbers,
    bounds,
    bayesian_bounds,
    qubit_control,
    nv_control,
    probes,
    measurements,
    adaptive,
]
