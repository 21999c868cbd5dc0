"""ground(H) and thermal(H, T), against eigensolvers with finite differences and closed forms."""

import numpy as np
import pytest
from scipy import sparse
from state_jobs import (
    Reference,
    assert_matrix,
    assert_reference,
    assert_refused,
    assert_states,
    decay,
    evaluate,
    fisher,
    job,
    qfi_of,
    ring,
    run,
    state_of,
)
from state_reference import lowest_levels, value

QFIM = evaluate("qfim")
THREE = {"sites": ["qubit", "spin(1)", "boson(3, exact)"]}
COUPLED = "b*Z[0] + g*Y[0]*Jx[1] + 0.6*Jz[1] + n[2] + b*g*(a[2] + dag(a[2]))*Jy[1] + 0.2*X[0]"
JOBS = {
    "ground": job(probe=f"ground({COUPLED})", **THREE),
    "thermal": job(probe=f"thermal({COUPLED}, g + 0.5)", **THREE),
    "degenerate thermal": job(sites=["3*qubit"], probe="thermal(b*Jz + (g - 0.4)*X[0]*Y[1], T)"),
    "thermal without energy": job(probe="thermal((b - 0.7)*X + (g - 0.4)*Y, T)"),
    "turned ground": job(probe="exp(-i*g*Y)*ground(b*Z + X)"),
    "turned thermal": job(probe="exp(-i*g*Y)*thermal(b*Z + X, T)*exp(i*g*Y)"),
    "mixture": job(probe="g*proj(ground(b*Y + X)) + (1 - g)*thermal(Z, b)"),
    "mean field": job(probe="thermal(b*Z + expect(X, thermal(g*X + Z, T))*Y, T)"),
    "quench": job(1.5, probe="ground(b*Z + g*Y + X)", hamiltonian="b*X"),
    "warm start": job(1.5, probe="thermal(b*Z + X, g)", hamiltonian="b*X", decay=[decay()]),
    "thermal at rest": job(1.5, probe="thermal(b*Z + X, g)", hamiltonian="b*Z + X"),
    "in the hamiltonian": job(1, probe="ket(0)", hamiltonian="proj(ground(b*X + g*Y + Z))"),
    "in a drive": job(1, probe="ket(0)", hamiltonian="cos(t)*thermal(b*X + Y + Z, g)"),
}


@pytest.mark.parametrize("name", JOBS)
def test_the_state_and_its_derivatives(run_job, name):
    assert_reference(run_job, JOBS[name])


def test_thermal_tends_to_ground(run_job):
    cold = job(probe=f"thermal({COUPLED}, 1e-3)", **THREE)
    cold, ground = run(run_job, cold), run(run_job, JOBS["ground"])
    assert_states(state_of(cold), state_of(ground), 1e-11)
    assert_matrix(cold.tasks[0]["qfim"], np.array(ground.tasks[0]["qfim"]), 1e-10)


def thermometer(temperature, gap=1):
    return (gap / (2 * temperature**2 * np.cosh(gap / (2 * temperature)))) ** 2


@pytest.mark.parametrize("hamiltonian", ["Z/2", "X/2", "(0.6*Y + 0.8*Z)/2 + 1000"])
@pytest.mark.parametrize("temperature", [1e9, 1, 0.02, 0.002])
def test_a_thermometer_is_accurate_at_any_temperature(run_job, hamiltonian, temperature):
    task = evaluate("qfim", "qcrb")
    tables = job(probe=f"thermal({hamiltonian}, T)", unknowns=["T"], values={"T": temperature})
    found = run(run_job, tables | {"task": task}).tasks[0]
    assert found["qfim"][0][0] == pytest.approx(thermometer(temperature), rel=1e-9, abs=0)
    assert found["qcrb"] == pytest.approx(1 / thermometer(temperature), rel=1e-9, abs=0)


def cold(probe="thermal(X/2, T)", time=None, **keys):
    return job(time, probe=probe, **({"unknowns": ["T"], "values": {"T": 0.02}} | keys))


SIGNS = {"povm": ["(I + X)/2", "(I - X)/2"]}
COLD = {
    "named": cold("rho", values={"T": 0.02, "rho": "thermal(X/2, T)"}),
    "rld": cold(task=evaluate("qfim_rld")),
    "holevo": cold(task=evaluate("holevo")),
    "measured": cold("thermal(Z/2, T)", measurement={"povm": "basis"}, task=evaluate("cfim")),
    "measured along x": cold(measurement=SIGNS, task=evaluate("cfim")),
    "turned": cold("exp(-i*Y/3)*thermal(X/2, T)*exp(i*Y/3)"),
    "evolved": cold(time=1, hamiltonian="Z"),
    "product": cold("kron(thermal(X/2, T), I/2)", sites=["2*qubit"]),
    "observed": cold("thermal(X[0]/2 + Y[1], T)", sites=["2*qubit"], observed=[0]),
    "observed along z": cold("thermal(Z[0]/2 + Z[1], T)", sites=["2*qubit"], observed=[0]),
    "robust": cold("thermal(A*X/2, T)", task=evaluate("qcrb", robust={"A": [1, 0.9]})),
    "ensemble": cold("thermal(A*X/2, T)", ensemble={"A": [1, 1]}),
}


@pytest.mark.parametrize("name", COLD)
def test_a_cold_state_keeps_its_accuracy_or_warns(run_job, name):
    done = run(run_job, COLD[name])
    quantity = COLD[name]["task"]["quantities"][-1]
    found = done.tasks[0][quantity]
    found = float(np.ravel(found["re"] if quantity == "qfim_rld" else found)[0])
    found = 1 / found if quantity in ("holevo", "qcrb") else found
    is_exact = found == pytest.approx(thermometer(0.02), rel=1e-6, abs=0)
    assert is_exact or (done.result["warnings"] and name != "named"), found


def test_a_thermometer_in_si_units(run_job):
    values = {"T": 0.01, "b": "2*pi*5e9", "kB": 1.380649e-23, "hbar": 1.054571817e-34}
    tables = job(probe="thermal(hbar*b/2*X, kB*T)", unknowns=["T", "b"], values=values)
    gap = 1.054571817e-34 * np.pi * 1e10 / 1.380649e-23
    slopes = np.array([1, -0.01 / (np.pi * 1e10)])
    expected = thermometer(0.01, gap) * np.outer(slopes, slopes)
    assert_matrix(run(run_job, tables).tasks[0]["qfim"], expected, 1e-10)


def test_a_cold_ring_has_its_heat_capacity(run_job):
    tables = cold(f"thermal({ring(6, 1.5)}, T)", sites=["6*qubit"])
    energies = np.linalg.eigvalsh(value(ring(6, 1.5), Reference(tables).points[0]))
    energies -= energies[0]
    expected = np.exp(-energies / 0.02) @ energies**2 / 0.02**4
    assert qfi_of(run(run_job, tables)) == pytest.approx(expected, rel=1e-9, abs=0)


def ising_qfi(spins, field):
    k = np.pi * np.arange(1, spins, 2) / spins
    return np.sum(np.sin(k) ** 2 / (1 + field**2 - 2 * field * np.cos(k)) ** 2)


def ising(spins, field=0.7, unit=1, **keys):
    keys = {"sites": [f"{spins}*qubit"], "unknowns": ["b"], "task": QFIM} | keys
    return job(probe=f"ground({unit}*({ring(spins)}))", values={"b": field}, **keys)


@pytest.mark.parametrize(
    ("spins", "field", "unit"),
    [(4, 1, 1e-24), (8, 0.1, 1), (10, 1, 1e9), (10, 0.3, 1), (12, 0.9, 1e-24), (12, 1000, 1)],
)
def test_the_ising_ring(run_job, spins, field, unit):
    done = run(run_job, ising(spins, field, unit))
    assert qfi_of(done) == pytest.approx(ising_qfi(spins, field), rel=1e-8, abs=0)


def large(sites, hamiltonian, **keys):
    return job(sites=sites, probe="ground(H)", values={"H": hamiltonian}, task=QFIM, **keys)


TWISTED = "sum(k, 0, 9, X[k]*Y[k + 1] - Y[k]*X[k + 1] + g*Z[k]*Z[k + 1]) + 3*b*Jx + Y[0] + Z[10]"
DICKE = "n[{0}] + b*Jz + g/3*(a[{0}] + dag(a[{0}]))*Jx + 0.1*i*(a[{0}]^2 - dag(a[{0}])^2)"
LARGE = {
    "real chain": large(["10*qubit"], f"{ring(10)} + g*X[3]*Z[4] + Jx/4"),
    "complex chain": large(["11*qubit"], TWISTED),
    "complex change": large(["11*qubit"], f"{ring(11, '2*b')} + (g - 0.4)*Y[2]*X[7]"),
    "real spin": large(["spin(300)"], "-(Jx^2 + g*Jy^2)/600 - 2*b*Jz"),
    "complex spin": large(["spin(601/2)"], "-Jx^2/600 - b*Jz + g*Jy + Jx/9"),
    "boson last": large(["5*qubit", "spin(1)", "boson(25, exact)"], DICKE.format(6)),
    "boson first": large(["boson(23, exact)", "spin(3/2)", "3*qubit", "spin(1)"], DICKE.format(0)),
    "collective": large(["11*qubit"], "-Jx^2/11 - 2*b*Jz + g*(Jx*Jy + Jy*Jx)/11"),
    "qutrits": large(["7*spin(1)"], "sum(k, 0, 5, g*Jx[k]*Jy[k + 1] + Jz[k]^2/3) + b*Jz + Jx"),
    "diagonal": large(["11*qubit"], "Jz + (b - 0.7)*Jx + (g - 0.4)*Y[0]"),
    "offset": large(["10*qubit"], f"{ring(10, '2*b')} + g*Jx + 1000"),
}


@pytest.mark.parametrize(
    ("name", "ranks"),
    [(name, {"complex chain": 2, "boson first": 3}.get(name, 1)) for name in LARGE],
)
def test_large_ground_states(run_job, name, ranks):
    done = run(run_job, LARGE[name] | {"solver": {"ranks_per_state": ranks}}, ranks=ranks)
    reference = Reference(LARGE[name])
    assert_matrix(done.tasks[0]["qfim"], reference.pure_qfim())
    [ground] = done.tasks[0]["ground"]
    energies, _ = lowest_levels(value("H", reference.points[0]))
    assert ground["energy"] == pytest.approx(energies[0], rel=1e-12)
    assert ground["gap"] == pytest.approx(energies[1] - energies[0], rel=1e-4)
    assert ground["residual"] < 1e-11 and ground["error"] < 1e-8


@pytest.mark.parametrize(
    ("solver", "ranks"), [({"ranks_per_state": 3}, 3), ({"backend": "local"}, 1)]
)
def test_matrices_from_files(run_job, tmp_path, solver, ranks):
    random = np.random.default_rng(1)
    arrays = {}
    for name in ("H.npy", "V.npy"):
        half = sparse.random(601, 601, 0.01, random_state=random) * np.exp(2j * random.normal())
        arrays[name] = (half + half.conj().T).tocsr()
        np.save(tmp_path / name, arrays[name].toarray())
    tables = large(
        ["levels(601)"], "load('H.npy') + b*load('V.npy')", unknowns=["b"], solver=solver
    )
    done = run(run_job, tables, ranks=ranks)
    assert_matrix(done.tasks[0]["qfim"], Reference(tables, arrays=arrays).pure_qfim())


def test_a_large_ground_state_is_quenched_and_observed(run_job):
    """A turn of the observed sites alone leaves their information as it is."""
    keys = {"observed": [2, 7], "task": QFIM, "solver": {"ranks_per_state": 2}}
    tables = LARGE["real chain"]["system"] | keys
    values = LARGE["real chain"]["values"]
    done = run(run_job, job(1, values=values, hamiltonian="X[2]*Y[7]", **tables), ranks=2)
    assert_matrix(done.tasks[0]["qfim"], fisher(Reference(job(values=values, **tables)).state()))


@pytest.mark.parametrize("spins", [3, 10])
def test_a_scale_of_the_hamiltonian_leaves_no_trace(run_job, spins):
    tables = large([f"{spins}*qubit"], f"g*({ring(spins)})")
    found = run(run_job, tables).tasks[0]["qfim"]
    assert found[1] == [0, 0]


@pytest.mark.parametrize("term", ["1e8*b", "1e8*b*Z[1]"])
def test_a_response_beside_a_large_energy_is_right_or_said_to_be_lost(run_job, term):
    probe = f"ground({term} + Z[1] + Z[0] + b*X[0])"
    done = run(run_job, job(sites=["2*qubit"], probe=probe, unknowns=["b"]))
    assert qfi_of(done) == pytest.approx(1 / 1.49**2, rel=1e-6) or "rounding" in done.stderr


@pytest.mark.parametrize(
    ("probe", "expected"),
    [
        ("ground(n + 3*b*(a + dag(a)))", 36),
        ("thermal(n, b)", (2 * 0.49 * np.sinh(0.5 / 0.7)) ** -2),
    ],
)
def test_a_boson_gets_the_levels_that_it_needs(run_job, probe, expected):
    done = run(run_job, job(sites=["boson(auto)"], probe=probe, unknowns=["b"], task=QFIM))
    assert qfi_of(done) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("options", ["-eps_max_it 1", "-eps_tol 1e-4", "-ksp_max_it 3"])
def test_a_solver_that_has_not_converged_gives_no_number(run_job, options):
    done = run(run_job, LARGE["real spin"], *options.split(), expect=1)
    assert "not converged" in done.stderr


HEISENBERG = "sum(k, 0, 9, X[k]*X[k + 1] + Y[k]*Y[k + 1] + b*Z[k]*Z[k + 1])"
REFUSED = {
    "degenerate": (ising(4, 0), "degenerate"),
    "nothing": (job(probe="ground(0*b*Z)"), "degenerate"),
    "idle site": (job(sites=["2*qubit"], probe="ground(b*Y[0] + g*Z[0])"), "degenerate"),
    "large and degenerate": (ising(10, 0), "degenerate"),
    "large and nearly degenerate": (ising(12, 0.05), "degenerate"),
    "large with an idle site": (large(["11*qubit", "levels(2)"], TWISTED), "degenerate"),
    "odd chain": (large(["11*qubit"], HEISENBERG), "degenerate"),
    "not hermitian": (job(probe="ground(b*Z + Sp)"), "Hermitian"),
    "change not hermitian": (job(probe="thermal(Z + (b - 0.7)*Sp, T)"), "Hermitian"),
    "a ket": (job(probe="ground(ket(0))"), "Hamiltonian"),
    "t": (job(1, probe="ket(0)", hamiltonian="thermal(b*Z + t*X, 1)"), " t"),
    "t as temperature": (job(1, probe="ket(0)", hamiltonian="thermal(b*Z, 1 + t)"), " t"),
    "zero temperature": (job(probe="thermal(b*Z, 0)"), "positive"),
    "negative temperature": (job(probe="thermal(b*Z, -g)"), "positive"),
    "complex temperature": (job(probe="thermal(b*Z, 1 + i)"), "temperature"),
    "no temperature": (job(probe="thermal(b*Z)"), "thermal"),
    "too large": (job(sites=["18*qubit"], probe="thermal(b*Jx, g)"), "memory"),
}


@pytest.mark.parametrize("name", REFUSED)
def test_refusals(run_job, name):
    assert_refused(run_job, *REFUSED[name])


def test_ranks_refuse_a_degenerate_state_together(run_job):
    assert_refused(run_job, ising(12, 0, solver={"ranks_per_state": 2}), "degenerate", ranks=2)
