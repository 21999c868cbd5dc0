"""Prints the CPU time and peak memory of qestim on large and on runaway input.

Usage: python3 benchmarks/input_sizes.py [WORD]    only the cases whose name has WORD
"""

import multiprocessing
import os
import shutil
import struct
import subprocess
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from itertools import combinations
from pathlib import Path

PROGRAM = Path(os.environ.get("QESTIM", Path(__file__).parents[1] / "build" / "qestim")).resolve()
EVALUATE = '[task]\nkind = "evaluate"\nquantities = ["qfim"]\n'
NUMBER = "0.1234567890123456"


def job(
    values: str = "",
    rest: str = EVALUATE,
    term: str = "0",
    sites: str = "qubit",
    duration: float = 1,
) -> str:
    return f"""[system]
sites = ["{sites}"]
hamiltonian = "x*Jz + {term}"
probe = "ghz()"
unknowns = ["x"]
[values]
x = 1
{values}
[time]
duration = {duration}
steps = 100
{rest}"""


def write(name: str, piece: str, count: int, start: str = "") -> str:
    Path(name).write_text(start + piece * count)
    return f'"{name}"'


def pulse(amplitudes: str) -> str:
    return job(rest=f'[control]\noperators = "X"\namplitudes = {amplitudes}\n{EVALUATE}')


def infer(outcomes: str) -> str:
    grid = "[prior]\ngrid.x = { from = 0.1, to = 1, points = 11 }\n"
    return job(rest=f'{grid}[task]\nkind = "infer"\noutcomes = {outcomes}')


def prior(rows: int, columns: int, density: str) -> str:
    rest = f"""[prior]
grid.x = {{ from = 0.1, to = 1, points = {rows} }}
grid.y = {{ from = 0.1, to = 1, points = {columns} }}
density = {density}
[task]
kind = "infer"
outcomes = [0]"""
    return job("y = 1", rest, "y*X").replace('["x"]', '["x", "y"]')


def market(levels: int) -> str:
    with open("h.mtx", "w") as file:
        file.write(f"%%MatrixMarket matrix coordinate real symmetric\n{levels} {levels} {levels}\n")
        file.writelines(f"{k} {k} {NUMBER}\n" for k in range(1, levels + 1))
    return job(term="load('h.mtx')", sites=f"spin({levels - 1}/2)")


def npy(count: int) -> str:
    header = f"{{'descr': '<f8', 'fortran_order': False, 'shape': ({count},)}}\n".encode()
    with open("u.npy", "wb") as file:
        file.write(b"\x93NUMPY\1\0" + struct.pack("<H", len(header)) + header)
        file.write(struct.pack("<d", 0.125) * count)
    return pulse('"u.npy"')


def steps(count: int, term: str, keys: str = "") -> str:
    return job(rest=EVALUATE + keys, term=term).replace("steps = 100", f"steps = {count}")


def couplings(count: int) -> str:
    terms = ["*".join(f"X[{k}]" for k in sites) for sites in combinations(range(12), 5)]
    return job(term=" + ".join(terms[:count]), sites="12*qubit")


def chain(first: str, step: str, count: int) -> str:
    """In the step, @ is the value before and # the count so far."""
    lines = [
        f'v{k} = "{step}"'.replace("@", f"v{k - 1}").replace("#", str(k))
        for k in range(1, count + 1)
    ]
    return job("\n".join([f'v0 = "{first}"', *lines]))


def oversized_file() -> str:
    with open("u.csv", "w") as file:
        file.truncate(2_000_000_001)
    return pulse('"u.csv"')


Growing = dict[str, tuple[int, Callable[[int], str]]]  # Each with its usual size.
CHECKED: Growing = {
    "amplitudes in a file": (10**6, lambda n: pulse(write("u.csv", NUMBER + "\n", n))),
    "amplitudes with decimal commas": (10**6, lambda n: pulse(write("u.csv", "0,123456;", n))),
    "amplitudes in .npy": (10**6, npy),
    "amplitudes in the job": (16_000, lambda n: pulse(f"[{(NUMBER + ',') * n}]")),
    "outcomes in a file": (10**6, lambda n: infer(write("y.txt", "1\n", n, "outcome\n"))),
    "outcomes in the job": (10**5, lambda n: infer(f"[{'1,' * n}]")),
    "grid points in a file": (
        10**6,
        lambda n: prior(n // 1000, 1000, write("p.csv", "0.125," * 1000 + "\n", n // 1000)),
    ),
    "levels in Matrix Market": (10**5, market),
    "named values": (10**4, lambda n: job("\n".join(f"v{k} = {k}" for k in range(n)))),
    "terms of a sum of numbers": (10**5, lambda n: job(term=f"sum(k, 1, {n}, 1/k^2)*X")),
    "terms written out": (10**4, lambda n: job(term=" + ".join(["1e-4*X"] * n))),
    "functions of t": (10**3, lambda n: job(term=f"sum(k, 1, {n}, cos(k*t)/k^2*X)")),
    "different couplings of 12 qubits": (50, couplings),
}
RUN: Growing = {
    "steps of a drive": (10**5, lambda n: steps(n, "cos(t)*X")),
    "rows of a trace": (10**4, lambda n: steps(n, "X", 'times = "all"')),
    "segments": (16_000, npy),
    "levels of a ket": (10**4, lambda n: job(sites=f"spin({n - 1}/2)", term="Jx", duration=1 / n)),
    "grid points": (10**5, lambda n: prior(n // 1000, 1000, '"exp(-x*y)"')),
    "outcomes": (10**5, lambda n: infer(write("y.txt", "1\n", n))),
    "sweep points": (100, lambda n: job(rest=f"[sweep]\nx = {list(range(n))}\n{EVALUATE}")),
}
RUNAWAY: dict[str, Callable[[], str]] = {
    "file size": oversized_file,
    "values in the job": lambda: job("v = [" + "1," * 4_000_001 + "]"),
    "nested lists": lambda: job("v = " + "[" * 10**5),
    "dotted key": lambda: job("v" + ".v" * 10**5 + " = 1"),
    "nested brackets": lambda: job(term="(" * 10**5),
    "nested sums": lambda: job(term="sum(k,1,999,sum(m,1,999,sum(n,1,999,Jx)))", sites="16*qubit"),
    "nested short sums": lambda: job(term="sum(k, 0, 1, " * 40 + "X" + ")" * 40),
    "circle": lambda: chain("v9999", "@ + 1", 9999),
    "doubling by kron": lambda: chain("X", "kron(@, X)", 60),
    "doubling by dense kron": lambda: chain("x*(X + Z)", "kron(@, X + Z)", 60),
    "doubling of terms in t": lambda: chain("X", "@ + cos(t + #)*@", 60),
    "doubling by squares": lambda: chain("2*X", "@*@", 60),
    "dimension": lambda: job(sites="26*qubit"),
    "sweep": lambda: job("y = 1", f"[sweep]\nx = {[1] * 10**4}\ny = {[1] * 10**4}\n{EVALUATE}"),
    "steps": lambda: job().replace("steps = 100", "steps = 1e10"),
    "grid": lambda: prior(10**8, 10**8, "1"),
    "grid within the limit": lambda: prior(10**6, 10**6, "1"),
}


def measure(make_job: Callable[[], str], expected: int, action: str = "check") -> str:
    # In a process of its own, because a child's peak memory starts from its parent's.
    writer = multiprocessing.get_context("fork").Process(
        target=lambda: Path("job.toml").write_text(make_job())
    )
    writer.start()
    writer.join()
    if writer.exitcode != 0:
        sys.exit("The input could not be written.")
    with open("errors", "w") as errors:
        command = ["timeout", "120", str(PROGRAM), action, "job.toml"]
        child = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=errors)
    _, status, usage = os.wait4(child.pid, 0)
    child.returncode = os.waitstatus_to_exitcode(status)
    figures = f"{usage.ru_utime + usage.ru_stime:6.2f} s {usage.ru_maxrss / 1000:6.0f} MB"
    shutil.rmtree("job.out", ignore_errors=True)
    if child.returncode == expected:
        return figures
    return f"{figures} UNEXPECTED exit {child.returncode}: {Path('errors').read_text()[:200]}"


def main() -> None:
    word = sys.argv[1] if len(sys.argv) > 1 else ""
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        for action, cases in ("check", CHECKED), ("run", RUN):
            for name, (usual, make) in cases.items():
                for size in (usual, 10 * usual) if word in name else ():
                    figures = measure(partial(make, size), 0, action)
                    print(f"{action:7} {size:>8} {name:32}", figures, flush=True)
        for name, make_runaway in RUNAWAY.items():
            if word in name:
                print(f"{'refused':16} {name:32}", measure(make_runaway, 2), flush=True)


if __name__ == "__main__":
    main()
