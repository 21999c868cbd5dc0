"""system.noise: the hierarchy and the second cumulant, against each other and references."""

import numpy as np
import pytest
from scipy.integrate import quad
from sequence_jobs import (
    DECAY,
    FLIP,
    assert_states,
    bath,
    cpmg,
    damping,
    job,
    lorentzian,
    qfi_of,
    repeat,
    run,
    spectrum,
    state_of,
    turn,
    wait,
)
from sequence_reference import Reference

ROUTES = {"bath": bath, "spectrum": lorentzian}
DRIVEN = [wait(0.7, "0.9*X"), turn("0.4*X + b*Y"), wait(0.5), FLIP, wait(0.8, "b*Y")]
PLAYED = {"operators": ["X", "g*Y"], "amplitudes": [[0.3, -0.8, 0.5], [1.6, 0.1, -0.4]]}
each_route = pytest.mark.parametrize("route", ROUTES)


def edges_of(pulses, duration):
    return np.array([0, *(np.arange(pulses) + 0.5) * duration / max(pulses, 1), duration])


def bath_exponent(edges, sigma, tau):
    """Half the variance of the phase, with a flip at each inner edge."""
    jumps = np.diff([0, *(-1.0) ** np.arange(len(edges) - 1), 0])
    gaps = abs(edges[:, None] - edges) / tau
    return -((sigma * tau) ** 2) / 2 * jumps @ (np.expm1(-gaps) + gaps) @ jumps


def spectrum_exponent(edges, density, cuts):
    signs = (-1.0) ** np.arange(len(edges) - 1)
    lengths, middles = np.diff(edges), (edges[1:] + edges[:-1]) / 2

    def integrand(w):
        waves = lengths * np.sinc(w * lengths / (2 * np.pi)) * np.exp(1j * w * middles)
        return density(w) * abs(signs @ waves) ** 2 / (2 * np.pi)

    return sum(quad(integrand, *ends, epsabs=1e-14, limit=400)[0] for ends in zip(cuts, cuts[1:]))


def warnings_of_noise(done):
    """An echo also hides the unknown, which other warnings tell."""
    return [warning for warning in done.result["warnings"] if "'b'" not in warning]


def exponent_of(done):
    return -np.log(2 * abs(state_of(done)[0, 0, 1]))


@each_route
@pytest.mark.parametrize(
    ("pulses", "duration", "sigma", "tau"),
    [
        (0, 3, 0.5, 2),
        (1, 6, 0.5, 10),
        (8, 10, 2, 5),
        (1, 2, 3, 0.05),
        (1, 1, 8, 30),
        (64, 40, 1, 10),
        (4, 2e-5, 4e5, 1e-5),
        (4, 2e9, 4e-9, 1e9),
    ],
)
def test_dephasing_between_flips_has_its_closed_form(run_job, route, pulses, duration, sigma, tau):
    field = bath() if route == "bath" else lorentzian(top=1e5 * (pulses + 1) / duration)
    values = {"sigma": sigma, "tau": tau, "b": 1 / duration}
    done = run(
        run_job, job(cpmg(pulses, duration) if pulses else duration, noise=[field], values=values)
    )
    expected = bath_exponent(edges_of(pulses, duration), sigma, tau)
    assert exponent_of(done) == pytest.approx(expected, rel=1e-7)
    assert not warnings_of_noise(done)


@each_route
@pytest.mark.parametrize("unit", [1, 1e-6])
def test_spectroscopy_has_its_closed_form(run_job, route, unit):
    sigma, tau, edges = 0.8 / unit, 2 * unit, edges_of(2, 5 * unit)
    field = bath() if route == "bath" else lorentzian(top=1e5 / unit)
    values = {"sigma": sigma, "tau": tau}
    tables = job(cpmg(2, 5 * unit), noise=[field], unknowns=["sigma", "tau"], values=values)
    exponent = bath_exponent(edges, sigma, tau)
    by_tau = bath_exponent(edges, sigma, tau * (1 + 1e-20j)).imag / (1e-20 * tau)
    slopes = np.array([2 * exponent / sigma, by_tau])
    expected = np.outer(slopes, slopes) / np.expm1(2 * exponent)
    np.testing.assert_allclose(run(run_job, tables).tasks[0]["qfim"], expected, rtol=1e-7)


SPECTRA = {
    "pink": ("0.3/w", lambda w: 0.3 / w, np.geomspace(1e-3, 200, 30)),
    "very wide": ("0.3/w", lambda w: 0.3 / w, np.geomspace(1e-12, 1e3, 150)),
    "brown": ("0.3/w^2", lambda w: 0.3 / w**2, np.geomspace(1e-4, 50, 20)),
    "singular": ("0.3/sqrt(w)", lambda w: 0.3 / np.sqrt(w), [0, 1, 10]),
    "ohmic": ("w*exp(-w/3)", lambda w: w * np.exp(-w / 3), [0, 10, 50, 1000]),
    "constant": (0.2, lambda w: 0.2, [1, 4]),
    "narrow band": (1e6, lambda w: 1e6, [2.5, 2.5 + 1e-6]),
    "edge": ("step(w - 2.6)/4", lambda w: (w > 2.6) / 4, [0, 2.6, 9]),
    "kink": ("abs(w - 2.6)/4", lambda w: abs(w - 2.6) / 4, [0, 2.6, 9]),
    "normal line": (
        "1e4*exp(-((w - 2.4)/1e-5)^2)",
        lambda w: 1e4 * np.exp(-(((w - 2.4) / 1e-5) ** 2)),
        [0, 2.3999, 2.4001, 1000],
    ),
    "lorentzian line on a floor": (
        "0.01 + 1e-6/(1e-10 + (w - 2.4)^2)",
        lambda w: 0.01 + 1e-6 / (1e-10 + (w - 2.4) ** 2),
        [0, 2.3, 2.399, 2.4, 2.401, 2.5, 30],
    ),
    "comb": ("sin(40*w)^2/5", lambda w: np.sin(40 * w) ** 2 / 5, np.arange(8)),
}


@pytest.mark.parametrize("pulses", [0, 4])
@pytest.mark.parametrize("name", SPECTRA)
def test_a_spectrum_is_weighed_by_the_filter(run_job, name, pulses):
    text, density, cuts = SPECTRA[name]
    duration = 5 if pulses else 0.02 if name == "brown" else 0.9
    field = spectrum(text, [float(cuts[0]), float(cuts[-1])])
    done = run(run_job, job(cpmg(pulses, duration) if pulses else duration, noise=[field]))
    expected = spectrum_exponent(edges_of(pulses, duration), density, cuts)
    assert exponent_of(done) == pytest.approx(expected, rel=1e-7)
    assert not warnings_of_noise(done)


@pytest.mark.parametrize("width", [0.5, 1e-4])
def test_the_place_and_height_of_a_line_may_be_unknown(run_job, width):
    def exponent(place):
        def density(w):
            return 0.4 / width * np.exp(-(((w - place) / width) ** 2))

        return spectrum_exponent(
            edges_of(4, 5), density, [max(place - 7 * width, 0), place + 7 * width]
        )

    field = spectrum(f"g/{width}*exp(-((w - b)/{width})^2)", [0, 100])
    tables = job(cpmg(4, 5), noise=[field], unknowns=["b", "g"], values={"b": 2.2})
    slopes = [(exponent(2.2001) - exponent(2.1999)) / 2e-4, exponent(2.2) / 0.4]
    expected = np.outer(slopes, slopes) / np.expm1(2 * exponent(2.2))
    np.testing.assert_allclose(run(run_job, tables).tasks[0]["qfim"], expected, rtol=1e-6)


@pytest.mark.parametrize(
    ("order", "band"), [(1, None), (-1, None), (1, [1.1, 3.3])], ids=["rising", "falling", "band"]
)
def test_a_table_of_many_rows_is_its_formula(run_job, tmp_path, order, band):
    w = np.linspace(0.5, 6, 2001)
    rows = np.column_stack([w, 0.3 / w])[::order]
    np.savetxt(tmp_path / "noise.csv", rows, delimiter=",", header="w,S", comments="")
    field = {"operator": "Z/2", "spectrum": "noise.csv"} | ({"band": band} if band else {})
    done = run(run_job, job(cpmg(4, 5), noise=[field]))
    expected = spectrum_exponent(edges_of(4, 5), lambda w: 0.3 / w, band or [0.5, 6])
    assert exponent_of(done) == pytest.approx(expected, rel=1e-6)
    assert "noise.csv" in done.result["data_files"]


def test_a_line_between_zeros_of_a_table_is_a_triangle(run_job):
    rows = [[0, 0], [2.399, 0], [2.4, 100], [2.402, 0], [500, 0]]
    done = run(run_job, job(cpmg(4, 5), noise=[{"operator": "Z/2", "spectrum": rows}]))
    w, heights = np.array(rows).T
    expected = spectrum_exponent(edges_of(4, 5), lambda x: np.interp(x, w, heights), w[1:4])
    assert exponent_of(done) == pytest.approx(expected, rel=1e-8)


def test_the_exponents_of_several_fields_add_up(run_job):
    fields = [bath(), bath("Z", 0.2, 0.5), lorentzian("Z/2", 0.3, 7), spectrum(0.1, [1, 4])]
    done = run(run_job, job(cpmg(2, 4), noise=fields))
    edges = edges_of(2, 4)
    expected = sum(bath_exponent(edges, *pair) for pair in [(0.5, 2), (0.4, 0.5), (0.3, 7)])
    expected += spectrum_exponent(edges, lambda w: 0.1, [1, 4])
    assert exponent_of(done) == pytest.approx(expected, rel=1e-8)
    assert len(done.tasks[0]["noise"]["depths"]) == 2


@each_route
@pytest.mark.parametrize(("operators", "share"), [(["Jz"], 9), (["Z[0]/2", "Z[1]/2", "Z[2]/2"], 3)])
def test_a_shared_field_dephases_a_ghz_state_faster(run_job, route, operators, share):
    fields = [ROUTES[route](operator, 0.1) for operator in operators]
    tables = job(2, sites=["3*qubit"], hamiltonian="b*Jz", probe="ghz()", noise=fields)
    expected = 36 * np.exp(-2 * share * bath_exponent(edges_of(0, 2), 0.1, 2))
    assert qfi_of(run(run_job, tables)) == pytest.approx(expected, rel=1e-8)


@each_route
def test_a_field_of_no_strength_does_nothing(run_job, route):
    found = run(run_job, job(DRIVEN, noise=[ROUTES[route](deviation=0)]))
    assert_states(state_of(found), Reference(job(DRIVEN)).state())


SPUN = [wait(0.6, "Jx"), turn("b*Jy + Jz^2/3"), repeat(2, wait(0.3), turn("Jx"))]
SPIN = {"sites": ["spin(3/2)"], "hamiltonian": "b*Jz + 0.2*Jx^2"}
PINK = spectrum("g/(1 + w*b)", [0.2, 6])
REFERENCED = {
    "bath": job(DRIVEN, noise=[bath()], unknowns=["b", "sigma", "tau"]),
    "bath, decay and a channel": job(
        [*DRIVEN, damping("g"), wait(0.4)], noise=[bath()], decay=DECAY
    ),
    "bath and a pulse": job(2, noise=[bath()], control=PLAYED, unknowns=["g", "tau"]),
    "bath in t": job(DRIVEN, noise=[bath("cos(b*t)*Z/2 + t*X/9")], hamiltonian="b*sin(t)*Z"),
    "bath with steps": job(DRIVEN, noise=[bath("cos(t)*Z/2")], time={"steps": 9}),
    "two baths": job(DRIVEN, noise=[bath(), bath("X/2", "g", "b")], unknowns=["b", "g"]),
    "bath on a spin": job(SPUN, noise=[bath("b*Jz/2")], **SPIN),
    "spectrum": job(DRIVEN, noise=[PINK], unknowns=["b", "g"]),
    "spectrum and a pulse": job(DRIVEN, noise=[PINK], control=PLAYED, unknowns=["g"]),
    "spectrum in t": job(
        DRIVEN, noise=[PINK | {"operator": "cos(b*t)*Z/2 + t*X/9"}], hamiltonian="b*sin(t)*Z"
    ),
    "spectrum under a fast drive": job(2, noise=[PINK], hamiltonian="b*Z + 20*X"),
    "two spectra": job(DRIVEN, noise=[PINK, spectrum("w/9", [0, 3], "b*X + Y")]),
    "spectrum on a spin": job(SPUN, noise=[PINK | {"operator": "Jz + b*Jx^2/3"}], **SPIN),
    "spectrum in a power": job([repeat(45, wait(0.03), turn("b*X/9"))], noise=[PINK]),
    "spectrum on a mixed probe": job(DRIVEN, noise=[PINK], probe="(I + b*X + g*Y)/2"),
}


@pytest.mark.parametrize("name", REFERENCED)
def test_noise_that_does_not_commute_with_the_drive(run_job, name):
    tables = REFERENCED[name]
    assert_states(state_of(run(run_job, tables)), Reference(tables, depth=11).state())


def sampled_bloch_vectors(sigma, tau, pieces, samples=20_000, step=0.02):
    """From +x under H = (drive X + (0.7 + beta) Z)/2, for pairs of a length and a drive."""
    random = np.random.default_rng(5)
    kept = np.exp(-step / tau)
    field = sigma * random.normal(size=samples)
    up = down = np.full(samples, np.sqrt(0.5) + 0j)
    for length, drive in pieces:
        for _ in range(round(length / step)):
            field = kept * field + sigma * np.sqrt(1 - kept**2) * random.normal(size=samples)
            rate = np.hypot(drive, 0.7 + field)
            cos, sin = np.cos(rate * step / 2), -1j * np.sin(rate * step / 2) / rate
            z, x = sin * (0.7 + field), sin * drive
            up, down = (cos + z) * up + x * down, x * up + (cos - z) * down
    coherence = 2 * up.conj() * down
    return np.array([coherence.real, coherence.imag, abs(up) ** 2 - abs(down) ** 2])


def test_the_hierarchy_is_the_mean_over_sampled_noise(run_job):
    pieces = [(1.5, 1.4), (1, 0), (1.5, -2)]
    sampled = sampled_bloch_vectors(1.5, 3, pieces)
    error = sampled.std(1) / np.sqrt(sampled.shape[1])
    items = [wait(length, f"{drive}*X/2") for length, drive in pieces]

    def gaps(field):
        rho = state_of(run(run_job, job(items, noise=[field("Z/2", 1.5, 3)])))[0]
        found = [2 * rho[1, 0].real, 2 * rho[1, 0].imag, (rho[0, 0] - rho[1, 1]).real]
        return abs(found - sampled.mean(1)) / error

    assert gaps(bath).max() < 3.5
    # So many samples tell the truth from its second cumulant.
    assert gaps(lorentzian).max() > 10


def test_the_routes_differ_by_the_fourth_power_of_the_deviation(run_job):
    def gap(sigma):
        one, other = (
            state_of(run(run_job, job(DRIVEN, noise=[field(deviation=sigma)])))
            for field in ROUTES.values()
        )
        return abs(one - other).max()

    assert gap(0.05) < 1e-5
    assert gap(0.1) / gap(0.05) == pytest.approx(16, rel=0.05)


@each_route
def test_fast_noise_is_a_decay(run_job, route):
    tau = 1e-4
    field = ROUTES[route]("Z/2", f"sqrt(g/(2*{tau}))", tau)
    found = run(run_job, job(DRIVEN, noise=[field], unknowns=["b", "g"], values={"g": 0.02}))
    white = job(
        DRIVEN, decay=[{"operator": "Z/2", "rate": "g"}], unknowns=["b", "g"], values={"g": 0.02}
    )
    assert_states(state_of(found), Reference(white).state(), 2e-4 if route == "bath" else 2e-3)


@each_route
def test_slow_noise_is_an_ensemble(run_job, route):
    items = DRIVEN if route == "bath" else [wait(2), FLIP, wait(0.5)]
    keys = {"hamiltonian": "(b + delta)/2*Z", "unknowns": ["b", "sigma"]}
    found = run(run_job, job(items, noise=[ROUTES[route](correlation_time=1e9)], **keys))
    spread = run(run_job, job(items, ensemble={"delta": {"deviation": "sigma"}}, **keys))
    assert_states(state_of(found), state_of(spread))


@pytest.mark.parametrize("tolerance", [1e-3, 1e-6])
def test_the_stated_error_of_the_depth_covers_the_true_one(run_job, tolerance):
    tables = job([repeat(30, wait(0.2), turn("Z/9"))], noise=[bath(correlation_time=20)])
    exact, rough = run(run_job, tables), run(run_job, tables | {"solver": {"tolerance": tolerance}})
    noise = rough.tasks[0]["noise"]
    assert noise["depths"] < exact.tasks[0]["noise"]["depths"]
    assert abs(state_of(rough) - state_of(exact))[0].max() <= noise["hierarchy_error"] <= tolerance


MEASURED = {"kraus": ["proj(ket(0) + ket(1))", "proj(ket(0) - ket(1))"]}
MIXED = {"kraus": ["sqrt(0.7)*I", "sqrt(0.3)*X"]}
ECHO = [wait(1.5), FLIP, wait(1.5)]
SPOILT = {
    "weak under a drive": (DRIVEN, 0.1, {}),
    "under a drive": (DRIVEN, 0.5, {}),
    "strong under a drive": (DRIVEN, 1.5, {}),
    "spin lock": (8, 0.5, {"hamiltonian": "b*Z/2 + 2*X"}),
    "pulse": (3, 0.6, {"control": PLAYED}),
    "spectroscopy": (DRIVEN, 0.6, {"unknowns": ["sigma", "tau"]}),
    "echo with damping": (ECHO, 0.7, {"decay": [{"operator": "Sm", "rate": 0.3}]}),
    "echo with flips": (ECHO, 0.7, {"decay": [{"operator": "X", "rate": 0.3}]}),
    "echo with rare flips": (ECHO, 0.3, {"decay": [{"operator": "X", "rate": 1e-4}]}),
    "echo with a measurement": ([wait(1.5), MEASURED, FLIP, wait(1.5)], 0.5, {}),
    "echo that may fail": ([wait(1.5), MIXED, wait(1.5)], 0.5, {}),
    "flip as a channel": ([wait(1.5), {"kraus": ["X/sqrt(2)", "Y/sqrt(2)"]}, wait(1)], 0.5, {}),
    "flip as one operator": ([wait(1.5), {"kraus": ["X"]}, wait(1)], 0.5, {}),
    "reset": ([wait(1.5), {"kraus": ["proj(ket(0))", "Sp"]}, turn("pi/4*Y"), wait(1)], 0.5, {}),
    "imperfect flips": ([repeat(8, wait(0.5), turn("1.45*X"), wait(0.5))], 1, {}),
    "many flips of a drive": ([repeat(32, wait(0.2), wait(0.1, "5*pi*X"))], 1, {}),
    "spin": (SPUN, 0.5, SPIN),
}


@pytest.mark.parametrize("name", SPOILT)
def test_the_cumulant_error_is_of_the_size_of_the_true_one(run_job, name):
    time, sigma, keys = SPOILT[name]
    exact, done = (
        run(run_job, job(time, noise=[field("Jz")], values={"sigma": sigma}, **keys))
        for field in ROUTES.values()
    )
    sizes = np.linalg.norm(state_of(exact), axis=(1, 2))
    gaps = np.linalg.norm(state_of(done) - state_of(exact), axis=(1, 2))
    true = (gaps[sizes > 1e-9] / sizes[sizes > 1e-9]).max()
    stated = done.tasks[0]["noise"]["cumulant_error"]
    assert true / 3 - 1e-8 < stated < 10 * true + 1e-8
    assert ("the second cumulant of the spectrum leaves out" in done.stderr) == (stated > 1e-3)
