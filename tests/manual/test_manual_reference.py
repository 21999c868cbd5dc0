"""docs/reference.md against the program, in both directions.

The program tells what it accepts in --help, and in its answers to a nonsense key or word.
"""

import re
import tomllib
from dataclasses import dataclass

import pytest
from conftest import parse_json
from manual_jobs import (
    BARE,
    CONTROLLED,
    ON_A_GRID,
    QUBIT,
    STILL,
    changed,
    evaluating,
    table_at,
    toml_text,
    with_task,
)
from manual_pages import REFERENCE, code_spans

NONSENSE = "zzzzzzzzzzzzzzzzzzzzzzzz"


@dataclass
class Place:
    """A table of a job, the headings that list its keys, and jobs in which those have an effect."""

    path: str
    headings: list[str]
    jobs: list[dict]
    # A place whose keys this one takes too, through the same reader.
    extends: "Place | None" = None

    def __str__(self):
        return self.headings[0]

    @property
    def rows(self):
        """Each key's example, default and meaning."""
        return {
            key: (value, default, meaning)
            for heading in self.headings
            for example, default, meaning in REFERENCE.rows(heading)
            for key, value in tomllib.loads(example.strip("`")).items()
        }


def table(path, *jobs, heading=None):
    return Place(path, [heading or f"`[{path}]`"], list(jobs))


def task(headings, *jobs, extends=None):
    return Place("task", [*headings, "Every task"], list(jobs), extends)


def searches(kind, **keys):
    everything = {"vary": ["probe", "control", "measurement"], "episodes": 3}
    variants = [
        {"vary": ["probe", "control"], "episodes": 3},
        everything,
        everything | {"measurement_type": "general"},
        *({"vary": ["control"], "episodes": 12, "method": m} for m in ("ad", "pso", "de", "nm")),
        {"vary": ["control"], "episodes": 1, "method": "ddpg"},
        {"vary": ["control", "gamma"], "episodes": 3},
        {"vary": ["control"], "episodes": 3, "robust": {"gamma": [0.1, 0.2]}},
    ]
    jobs = [with_task(CONTROLLED, kind, **variant, **keys) for variant in variants]
    return [*jobs, jobs[0] | {"sweep": {"gamma": [0.1, 0.2]}}]


PULSE = CONTROLLED | {"control": {"operators": ["X", "Y"], "amplitudes": [[0, 0, 0], [0, 0, 0]]}}
MOMENTS = {"covariance": [["omega", 0], [0, "omega"]]}
DATA = {"reference": [1, 2, 4, 3], "shifted": [2, 3, 5, 3], "shift": 1}
SEARCH = ["`optimize` and `mintime`", "Constants of populations", "Constants of the other methods"]
OVER_A_PRIOR = with_task(ON_A_GRID, "optimize", vary=["probe"], objective="bcb", episodes=3)
OPTIMIZE = task(SEARCH, *searches("optimize"), OVER_A_PRIOR)
OFFLINE = {"mode": "offline", "photons": 2, "episodes": 3}
BATH = {"operator": "Z", "deviation": 0.1, "correlation_time": 1}
SPECTRUM = {"operator": "Z", "spectrum": "0.01", "band": [0.1, 1]}
WAIT = {"wait": 1}
ADAPTING = with_task(ON_A_GRID, "adapt", episodes=20, simulate={"omega": 0.5})
TIMED = changed(changed(ADAPTING, "values", {"T": 1}), "time", {"duration": "T"})
ITEMS = [WAIT, {"gate": "X"}, {"kraus": ["X"]}, {"repeat": 2, "sequence": [WAIT]}]


def playing(item):
    return evaluating(QUBIT) | {"time": {"sequence": [item, WAIT]}}


PLACES = [
    table(
        "system",
        evaluating(QUBIT),
        evaluating(STILL),
        changed(evaluating(QUBIT), "system", {"unknowns": ["omega", "gamma"]}),
    ),
    table(
        "system.decay",
        evaluating(QUBIT),
        changed(evaluating(QUBIT), "system.decay", {"operator": "Z[k]"}),
        heading="`[[system.decay]]`",
    ),
    table(
        "system.noise",
        *(changed(evaluating(QUBIT), "system", {"noise": [field]}) for field in (BATH, SPECTRUM)),
        heading="`[[system.noise]]`",
    ),
    table("time", evaluating(QUBIT), playing(WAIT)),
    table("time.sequence", *map(playing, ITEMS), heading="`[[time.sequence]]`"),
    table(
        "control",
        searches("optimize")[0],
        evaluating(PULSE),
        changed(searches("optimize")[0], "control", {"segments": 20}),
    ),
    table(
        "control.radius",
        changed(searches("optimize")[0], "control", {"radius": [{"operators": [0], "limit": 1}]}),
        heading="`[[control.radius]]`",
    ),
    table(
        "measurement",
        evaluating(QUBIT, "cfim"),
        evaluating(QUBIT, "cfim") | {"measurement": {"povm": "basis"}},
    ),
    table(
        "ensemble.gamma",
        *(
            evaluating(QUBIT) | {"ensemble": {"gamma": entry}}
            for entry in (
                {"deviation": 0.01},
                {"values": [1, 2]},
                {"from": 0, "to": 1, "points": 2},
            )
        ),
        heading="`[ensemble.NAME]`",
    ),
    table("units", evaluating(QUBIT)),
    table("prior", with_task(ON_A_GRID, "bayes_bounds", quantities=["bcb"])),
    table(
        "prior.grid.omega",
        with_task(ON_A_GRID, "bayes_bounds", quantities=["bcb"]),
        heading="`[prior.grid.NAME]`",
    ),
    table("solver", evaluating(QUBIT)),
    table(
        "sweep.gamma",
        evaluating(QUBIT) | {"sweep": {"gamma": {"from": 0.2, "to": 0.3, "points": 3}}},
        heading="`[sweep.NAME]`",
    ),
    task(
        ["`evaluate`"],
        evaluating(QUBIT, "qcrb", "channel_limit", "sld"),
        evaluating(BARE),
        evaluating(BARE, "cfim"),
        evaluating(QUBIT, "qcrb", robust={"gamma": [0.1, 0.2]}),
    ),
    table("task.target", evaluating(QUBIT, target={"quantity": "qfim", "value": 1})),
    table("task.gaussian", evaluating(BARE, gaussian=MOMENTS), evaluating(BARE, gaussian={})),
    table(
        "task.data",
        evaluating(BARE, "cfim", data=DATA),
        evaluating(BARE, "cfim", data=DATA | {"fit": "gamma"}),
    ),
    OPTIMIZE,
    task(["`mintime` alone"], searches("mintime", target=0.01)[0], extends=OPTIMIZE),
    table("task.budget", searches("optimize", budget={"operator": "X", "at_most": 0})[0]),
    table(
        "task.guesses",
        searches("optimize", guesses=[{"probe": "ket(0)"}])[1],
        with_task(QUBIT, "optimize", vary=["gamma"], guesses=[{"values": {"gamma": 0.3}}]),
        heading="`[[task.guesses]]`",
    ),
    task(
        ["`bayes_bounds`"], with_task(ON_A_GRID, "bayes_bounds", quantities=["bcrb1", "bayes_cost"])
    ),
    task(
        ["`infer`"],
        with_task(ON_A_GRID, "infer", outcomes=[0, 1]),
        changed(with_task(ON_A_GRID, "infer", data="scan.csv"), "values", {"T": 1}),
    ),
    task(["`adapt`"], ADAPTING, changed(TIMED, "task", {"settings": {"T": [1, 2]}})),
    task(
        ["`mzi`", "Constants of populations"],
        with_task({}, "mzi", mode="online", photons=2, simulate={"x": 1}),
        with_task({}, "mzi", **OFFLINE),
        with_task({}, "mzi", **OFFLINE, method="pso"),
    ),
]
each_place = pytest.mark.parametrize("place", PLACES, ids=str)


@pytest.fixture
def check(qestim, tmp_path):
    """check(job) gives the program's complaint, or "" for a valid job."""

    (tmp_path / "scan.csv").write_text("delay,outcome\n1,0\n")

    def call(job):
        (tmp_path / "job.toml").write_text(toml_text(job))
        done = qestim("check", "job.toml")
        assert done.returncode in (0, 2), done.stderr
        return done.stderr if done.returncode else ""

    return call


def keys_in(complaint):
    found = re.search(r"; the keys are (.*)", complaint)
    return set(found[1].split(", ")) if found else set()


def words_in(complaint):
    found = re.search(rf"must be one of (.*), not '{NONSENSE}'", complaint)
    return set(re.findall(r"'([^']+)'", found[1])) if found else set()


def home_of(check, place, key, example):
    """The first job of the place that accepts the key's example."""
    complaints = []
    for job in place.jobs:
        # Every other key of a task depends on its kind.
        value = job["task"]["kind"] if key == "kind" else example
        complaints.append(check(changed(job, place.path, {key: value})))
        if not complaints[-1]:
            return job
    pytest.fail(f"no job accepts the example of {key}: {complaints}")


def test_every_table_of_keys_on_the_page_is_tested():
    tables = {name for name, text in REFERENCE.sections.items() if "| Key | Default |" in text}
    assert tables == {heading for place in PLACES for heading in place.headings}


def test_the_tables_and_kinds_are_those_of_the_program(check):
    documented = {row[0].strip("`[]") for row in REFERENCE.rows("The tables of a job")}
    assert documented == keys_in(check(evaluating(QUBIT) | {NONSENSE: 1}))
    assert documented - {"values", "sweep", "ensemble"} <= {place.path for place in PLACES}
    kinds = {place.jobs[0]["task"]["kind"] for place in PLACES if place.path == "task"}
    assert kinds == words_in(check(with_task(QUBIT, NONSENSE)))


@each_place
def test_the_keys_are_those_of_the_program(check, place):
    documented = {*place.rows, *(place.extends.rows if place.extends else [])}
    assert documented == keys_in(check(changed(place.jobs[0], place.path, {NONSENSE: 1})))


@each_place
def test_each_example_is_accepted_and_no_word_or_inner_table_is_missing(check, place):
    for key, (example, _, meaning) in place.rows.items():
        job = home_of(check, place, key, example)
        if isinstance(example, (int, float)):
            continue
        words = words_in(check(changed(job, place.path, {key: NONSENSE})))
        # Those of target.quantity are listed under `quantities`.
        if key != "quantity":
            assert set(re.findall(r'`"([^"]+)"`', meaning)) == words, key
        inner = keys_in(check(changed(job, place.path, {key: {NONSENSE: 1}})))
        if inner - {"omega", "x"}:
            # A repeat holds items like itself.
            is_nested = inner == set(place.rows)
            assert is_nested or f"{place.path}.{key}" in {other.path for other in PLACES}


@each_place
def test_stating_a_default_changes_nothing(check, qestim, tmp_path, place):
    outputs = {}

    def output(job):
        text = toml_text(job)
        if text not in outputs:
            (tmp_path / "job.toml").write_text(text)
            folder = tmp_path / str(len(outputs))
            done = qestim("run", "job.toml", "--out", folder, "--json", "--quiet")
            assert done.returncode == 0, done.stderr
            files = {file.name: file.read_bytes() for file in folder.glob("*.[cn][sp][vy]")}
            outputs[text] = parse_json(done.stdout)["tasks"], files
        return outputs[text]

    for key, (example, default, _) in place.rows.items():
        if not re.fullmatch(r"`[^`]+`", default):
            continue
        stated = changed(home_of(check, place, key, example), place.path, {})
        table_at(stated, place.path).update(tomllib.loads(f"{key} = {default.strip('`')}"))
        unstated = changed(stated, place.path, {})
        del table_at(unstated, place.path)[key]
        assert output(stated) == output(unstated), key


def listed_in_help(qestim, *command, section):
    """The long name on each line under a heading of --help, in the layout of any CLI11."""
    text = qestim(*command, "--help").stdout
    found = re.search(rf"^{section}:\n((?:  .*\n)+)", text, re.M | re.I)
    return re.findall(r"^ {2,10}(?:-\w, *)?(\S+)", found[1], re.M)


def test_the_commands_and_flags_are_those_of_the_program(qestim):
    commands = listed_in_help(qestim, section="Subcommands")
    assert {row[0].split()[1] for row in REFERENCE.rows("Commands")} == set(commands)

    documented = set()
    for usage, owners, _ in REFERENCE.rows("Flags"):
        flag, *value = usage.strip("`").split()
        for owner in ["qestim", *commands] if owners == "all" else code_spans(owners):
            documented.add((owner, flag))
            command = [] if owner == "qestim" else [owner, "1" if owner == "sic" else "absent"]
            assert "not expected" not in qestim(*command, flag, *len(value) * ["1"]).stderr
    assert "not expected" in qestim("run", "absent", f"--{NONSENSE}").stderr

    accepted = {
        (owner, name)
        for owner in ["qestim", *commands]
        for name in listed_in_help(qestim, *{owner} - {"qestim"}, section="Options")
    }
    assert documented == accepted
