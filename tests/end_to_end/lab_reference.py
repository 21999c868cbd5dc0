"""Dense NumPy and SciPy references for playable pulses, and the writing of their jobs."""

import json

import numpy as np
from scipy.interpolate import BSpline
from scipy.linalg import expm

X = np.array([[0, 1], [1, 0]], complex)
Y = np.array([[0, -1j], [1j, 0]])
Z = np.diag([1.0 + 0j, -1])


def toml_value(value):
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{k} = {toml_value(v)}" for k, v in value.items()) + " }"
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, list):
        return "[" + ", ".join(map(toml_value, value)) + "]"
    return json.dumps(value).replace("Infinity", "inf")


def toml_job(**tables):
    """A list of tables is written as [[name]]."""
    lines = []
    for name, given in tables.items():
        for table in given if isinstance(given, list) else [given]:
            lines.append(f"[[{name}]]" if isinstance(given, list) else f"[{name}]")
            lines += [f"{key} = {toml_value(value)}" for key, value in table.items()]
    return "\n".join(lines) + "\n"


def pulse_basis(control):
    """The matrix that takes an operator's free variables to its amplitudes."""
    segments, count = control["segments"], control.get("splines")
    basis = np.eye(segments)
    if count:
        knots = np.r_[[0] * 3, np.linspace(0, 1, count - 2), [1] * 3]
        basis = BSpline(knots, np.eye(count), 3)((np.arange(segments) + 0.5) / segments)
    return basis[:, 1:-1] if control.get("zero_ends") else basis


def radii(control, operators):
    given = control.get("radius", [])
    return given if isinstance(given, list) else [{"operators": range(operators), "limit": given}]


def room(pulse, control, duration):
    """What each limit leaves, relative to that limit."""
    left = [np.ones(1)]
    if "bounds" in control:
        bounds = np.broadcast_to(control["bounds"], (len(pulse), 2))
        size = np.abs(bounds[np.isfinite(bounds)]).max() or 1
        left += [(pulse - bounds[:, :1]).ravel() / size, (bounds[:, 1:] - pulse).ravel() / size]
    for radius in radii(control, len(pulse)):
        left.append(1 - (pulse[list(radius["operators"])] ** 2).sum(axis=0) / radius["limit"] ** 2)
    if "energy" in control:
        left.append([1 - (pulse**2).sum() * duration / pulse.shape[1] / control["energy"]])
    left = np.concatenate(left)
    return left[np.isfinite(left)]


def assert_playable(pulse, control, duration):
    pulse = np.array(pulse)
    assert room(pulse, control, duration).min() >= -2e-15
    assert room(pulse, {k: v for k, v in control.items() if k == "bounds"}, duration).min() >= 0
    basis = pulse_basis(control)
    nearest = basis @ np.linalg.lstsq(basis, pulse.T, rcond=None)[0]
    assert np.abs(nearest.T - pulse).max() <= 1e-13 * np.abs(pulse).max()
    if control.get("zero_ends") and "splines" not in control:
        assert not pulse[:, [0, -1]].any()


def as_played(pulse, control, duration):
    pulse = np.array(pulse, float)
    response, segments = control.get("response", [1]), pulse.shape[1]
    if not isinstance(response, list):
        kept = np.exp(-duration / segments / response)
        response = (1 - kept) * kept ** np.arange(segments)
    return np.array([np.convolve(row, response)[:segments] for row in pulse])


def commutator(op):
    """Of -i [op, rho], for rho as one row after another."""
    one = np.eye(len(op))
    return -1j * (np.kron(op, one) - np.kron(one, op.T))


def dissipator(op):
    one, loss = np.eye(len(op)), op.conj().T @ op
    return np.kron(op, op.conj()) - (np.kron(loss, one) + np.kron(one, loss.T)) / 2


def quantum_fisher(rho, slopes):
    values, vectors = np.linalg.eigh(rho)
    sums = values[:, None] + values
    weights = np.where(sums > 1e-12, 2 / np.maximum(sums, 1e-12), 0)
    parts = np.array([vectors.conj().T @ slope @ vectors for slope in slopes])
    return np.einsum("aij,bij,ij->ab", parts, parts.conj(), weights).real


def qubit_states(played, duration, b=0.3, gamma=0.1):
    """(rho, d rho / db) after each segment, for H = b Z / 2, dephasing and the probe |0>."""
    drift = b * commutator(Z / 2) + gamma * dissipator(Z)
    own = drift + np.einsum("ks,kij->sij", played, [commutator(X / 2), commutator(Y / 2)])
    both = np.zeros((len(own), 8, 8), complex)
    both[:, :4, :4] = both[:, 4:, 4:] = own
    both[:, 4:, :4] = commutator(Z / 2)
    states = [np.eye(8)[0]]
    for step in expm(both * duration / len(own)):
        states.append(step @ states[-1])
    return np.reshape(states[1:], (-1, 2, 2, 2))
