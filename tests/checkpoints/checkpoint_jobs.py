"""A small job of every kind that can be stopped, and what the tests of checkpoints share."""

import struct
import zlib

import numpy as np
from conftest import CONTROL, DECAYING_QUBIT, EVALUATE

# A run always makes one step of progress, so this stops it at the first pause after that.
AT_ONCE = ("--time-limit", "1e-9", "--quiet")
CHECKPOINT = "qestim-state/task-0/checkpoint.qck"
PREVIOUS = "qestim-state/task-0/checkpoint.previous.qck"


def optimize(method, episodes, keys="", vary='"control"'):
    return f"""
[[task]]
kind = "optimize"
vary = [{vary}]
objective = "qfim"
method = "{method}"
episodes = {episodes}
{keys}
"""


PULSE = DECAYING_QUBIT + CONTROL
LONG_PULSE = PULSE.replace("segments = 4", "segments = 60")
FINE_PULSE = PULSE.replace("segments = 4", "segments = 400")
PLAYABLE_PULSE = (
    PULSE.replace("segments = 4", "segments = 20")
    + "splines = 6\nzero_ends = true\nradius = 0.1\nenergy = 0.04\nresponse = 0.3\n"
)
BUDGET = 'budget = { operator = "Z", at_most = -0.3 }'
GRID = (
    DECAYING_QUBIT
    + """
[measurement]
povm = ["proj(ket(0) + ket(1))", "proj(ket(0) - ket(1))"]

[prior]
grid.omega = { from = 0, to = 0.6, points = 301 }
density = "exp(-(omega - 0.3)^2 / 0.02)"
"""
)
BOUNDS = """
[[task]]
kind = "bayes_bounds"
quantities = ["bcfim", "bcrb1", "bqcrb3", "qvtb", "obb", "qzzb", "bcb", "bayes_cost"]
estimator = "map"
"""
LMG = """
[system]
sites = ["spin(N/2)"]
hamiltonian = "-(Jx^2 + g*Jy^2)/N - h*Jz"
decay = [{ operator = "Jz", rate = 1e-4 }]
probe = "coherent_spin(pi/2, pi/2)"
unknowns = ["g"]

[values]
N = 240
g = 0.5
h = 0.1
T = 100

[time]
duration = "T"
"""

JOBS = {
    "de": PULSE + optimize("de", 12, "population = 5\nsave_all = true"),
    "pso": PULSE + optimize("pso", 12, "population = 5", '"control", "probe"'),
    "nm": PULSE + optimize("nm", 25, "population = 5"),
    "nm-in-rounds": PULSE + optimize("nm", 8, "population = 12\nmoves = 5"),
    "cmaes": PULSE + optimize("cmaes", 8, "population = 7", '"control", "probe"'),
    "cmaes-separable": FINE_PULSE + optimize("cmaes", 5, "population = 5"),
    "values": PULSE
    + optimize("auto", 6, "population = 4\nranges.T = [1, 30]\nsave_all = true", '"control", "T"')
    + optimize("de", 4, "population = 4\nranges.gamma = [0.05, 1]", '"gamma"')
    + EVALUATE,
    "lbfgs": PULSE + optimize("lbfgs", 20),
    "auto": PULSE + optimize("auto", 40, "population = 4"),
    "auto-in-single-precision": LONG_PULSE + optimize("auto", 45, "population = 12"),
    "de-in-single-precision": LONG_PULSE + optimize("de", 20, "population = 9"),
    "auto-in-stages": FINE_PULSE + optimize("auto", 8, "population = 3"),
    "limits": PLAYABLE_PULSE
    + optimize("auto", 15, "population = 3\n" + BUDGET, '"control", "probe"'),
    "adam": PULSE + optimize("auto-grape", 10),
    "plain-steps": PULSE + optimize("grape", 8, "Adam = false"),
    "ri": DECAYING_QUBIT + optimize("ri", 8, vary='"probe"'),
    "ddpg": PULSE + optimize("ddpg", 22, "layer_num = 1\nlayer_dim = 6"),
    "mzi": '[task]\nkind = "mzi"\nphotons = 4\nmode = "offline"\nepisodes = 8\npopulation = 5\n',
    "mintime": PULSE
    + optimize("de", 2, "population = 4\ntarget = 1").replace("optimize", "mintime"),
    "bounds": GRID.replace("301", "141") + BOUNDS,
    "infer": GRID.replace("301", "30001") + '[task]\nkind = "infer"\noutcomes = [0, 0, 1, 0]\n',
    "trace": DECAYING_QUBIT.replace("omega/2 * Z", "omega/2 * Z + 0.2*cos(t)*X")
    + "steps = 8\n"
    + EVALUATE.replace('"qfim"', '"qfim", "qfim_rld", "state"')
    + 'times = "all"\n',
    "chain": PULSE
    + EVALUATE.replace('"qfim"', '"qfim", "state"')
    + optimize("de", 3, "population = 4")
    + optimize("pso", 3, "population = 3", '"probe"')
    + EVALUATE,
    "sweep": PULSE + optimize("de", 3, "population = 4") + EVALUATE + "[sweep]\nT = [2, 3, 4, 5]\n",
    "quick-sweep": DECAYING_QUBIT
    + EVALUATE.replace('"qfim"', '"qfim", "state"')
    + "[sweep]\nT = [1, 2, 3, 4, 5, 6, 7]\n",
}


def contents(folder):
    files = (path for path in folder.rglob("*") if path.is_file())
    return {str(path.relative_to(folder)): path.read_bytes() for path in files}


def assert_same_results(run, expected):
    """Bit for bit, and with no file left over."""
    for key in ("status", "tasks", "files"):
        assert run.result[key] == expected.result[key]
    found, wanted = (
        {
            name: data
            for name, data in contents(folder).items()
            if name not in ("result.json", "report.html") and not name.startswith("qestim-state/")
        }
        for folder in (run.folder, expected.folder)
    )
    assert found == wanted


def split_checkpoint(data):
    """The version and the encoded sections, read as docs/checkpoints.md describes them."""
    mark, version, check = struct.unpack_from("<8sII", data)
    running = zlib.crc32(data[:12])
    assert (mark, check) == (b"qestimCK", running)
    sections, at = [], 16
    while True:
        (size,) = struct.unpack_from("<Q", data, at)
        end = at + 8 + size
        running = zlib.crc32(data[at:end], running)
        assert struct.unpack_from("<I", data, end) == (running,)
        if size == 0:
            assert end + 4 == len(data)
            return version, sections
        sections.append(data[at + 8 : end])
        at = end + 4


def join_checkpoint(version, sections):
    data, running = b"", 0
    frames = [struct.pack("<Q", len(section)) + section for section in [*sections, b""]]
    for frame in [b"qestimCK" + struct.pack("<I", version), *frames]:
        running = zlib.crc32(frame, running)
        data += frame + struct.pack("<I", running)
    return data


def read_section(data):
    assert data[0] == 1
    at = 1

    def take(kind, count=None):
        nonlocal at
        values = np.frombuffer(data, kind, take("<u8", 1)[0] if count is None else count, at)
        at += values.nbytes
        return values

    name, fields = take("u1").tobytes().decode(), {}
    for _ in range(take("<u8", 1)[0]):
        key = take("u1").tobytes().decode()
        fields[key] = take(["<f8", "<f4", "<i8", "u1"][take("u1", 1)[0]])
    assert at == len(data)
    return name, fields


def read_checkpoint(path):
    return dict(map(read_section, split_checkpoint(path.read_bytes())[1]))
