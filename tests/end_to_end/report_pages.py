"""Jobs for the tests of report.html, and a reader of its text and plots."""

import json
from html.parser import HTMLParser

import numpy as np
from conftest import CONTROL, DECAYING_QUBIT

PRIOR = """
[prior]
grid.omega = { from = "1 - 1/T", to = "1 + 1/T", points = 101 }
"""
SEARCH = """
[[task]]
kind = "optimize"
vary = ["control"]
"""
EVERY_KIND = (
    DECAYING_QUBIT
    + CONTROL
    + PRIOR
    + """
[[task]]
kind = "evaluate"
quantities = ["qfim", "cfim", "qcrb", "control_limit"]
times = "all"
target = { quantity = "qfim", value = 5 }

[[task]]
kind = "mintime"
target = 10
population = 2

[[task]]
kind = "optimize"
vary = ["probe", "control", "measurement"]
population = 2

[[task]]
kind = "bayes_bounds"
quantities = ["bqcrb1", "qzzb", "obb"]

[[task]]
kind = "infer"
outcomes = [0, 1, 1, 0, 1]
save_all = true

[[task]]
kind = "mzi"
mode = "offline"
photons = 3
probe = "berry-wiseman"
episodes = 5

[[task]]
kind = "mzi"
mode = "online"
photons = 4
probe = "berry-wiseman"
simulate = { omega = 1.05 }

[[task]]
kind = "adapt"
episodes = 30
simulate = { omega = 1.05 }
"""
)
# The outcomes tell of x alone, so y keeps its prior.
TWO_UNKNOWNS = """
[system]
sites = ["qubit"]
probe = "cos(x/2) * ket(0) + exp(i*y) * sin(x/2) * ket(1)"
unknowns = ["x", "y"]

[measurement]
povm = "basis"

[prior]
grid.x = { from = 0.5, to = 2.5, points = 301 }
grid.y = { from = 10, to = 20, points = 281 }
density = "1 + 50 * exp(-((x - 2)^2 + (y - 12.5)^2) * 1e6)"

[task]
kind = "infer"
outcomes = [0, 1, 1]
"""
SWEEP = (
    DECAYING_QUBIT
    + """
[sweep]
gamma = [0.1, 0.2]
T = [1, 20, 5, 40]

[task]
kind = "evaluate"
quantities = ["qfim"]
"""
)
MARKUP = "</script><img src=x id=intruder><!-- \"'&amp; $(echo a) `echo b`"


def spiky_pulse_job(folder):
    """A job whose search keeps its first guess: 16,000 segments, of which one stands out."""
    pulse = np.zeros((1, 16_000))
    pulse[0, 12_345] = 1.5
    np.savetxt(folder / "pulse.csv", pulse, delimiter=",")
    control = '[control]\noperators = ["I"]\nbounds = [-2, 2]\namplitudes = "pulse.csv"\n'
    return DECAYING_QUBIT + control + SEARCH + 'method = "lbfgs"\nepisodes = 1\n'


class Page(HTMLParser):
    """`texts` maps each class, id and tag to the texts of its elements."""

    def __init__(self, folder):
        super().__init__()
        self.source = (folder / "report.html").read_text()
        self.texts, self.attributes, self.open = {}, set(), []
        self.feed(self.source)
        self.plots = [json.loads(text) for text in self.texts["script"][:-1]]
        self.text = self.texts["main"][0]

    def handle_starttag(self, tag, attrs):
        self.attributes |= {name for name, _ in attrs}
        if tag != "meta":
            names = [tag, *(value for name, value in attrs if name in ("class", "id"))]
            self.open.append((names, []))

    def handle_data(self, data):
        for _, parts in (
            self.open[-1:] if self.lasttag == "script" and self.cdata_elem else self.open
        ):
            parts.append(data)

    def handle_endtag(self, tag):
        names, parts = self.open.pop()
        assert names[0] == tag
        for name in names:
            self.texts.setdefault(name, []).append("".join(parts))

    def plot(self, title):
        return next(plot for plot in self.plots if plot["title"] == title)

    def card(self, title):
        """The value on the first card of this title."""
        return self.texts["value"][self.texts["what"].index(title)]


def points_of(series):
    y = np.array(series["y"], dtype=float)
    return np.array(series["x"] or series["first"] + series["step"] * np.arange(len(y))), y
