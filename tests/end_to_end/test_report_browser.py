"""report.html in headless Chromium, on local files alone."""

import html
import json
import re
import shutil
import subprocess
from xml.etree import ElementTree

import pytest
from report_pages import EVERY_KIND, MARKUP, SWEEP, TWO_UNKNOWNS, Page, spiky_pulse_job

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
pytestmark = pytest.mark.skipif(not CHROMIUM, reason="needs Chromium")
OFFLINE = [
    *("--headless", "--no-sandbox", "--disable-gpu", "--no-first-run", "--disable-sync"),
    *("--disable-background-networking", "--disable-component-update", "--disable-extensions"),
    "--host-resolver-rules=MAP * ~NOTFOUND",
]

# Runs in each report: opens all that is folded, saves each plot, and zooms into the pulses.
VISITOR = """
<script>
const errors = [];
addEventListener("error", (event) => errors.push(event.message));
addEventListener("securitypolicyviolation", (event) => errors.push(event.blockedURI));
save = (name, type, text) => (saved = { name, text });
for (const details of document.querySelectorAll("details")) {
  details.open = true;
  details.dispatchEvent(new Event("toggle"));
}
const figures = [...document.querySelectorAll("figure")].map((figure) => {
  const point = (type, share) => {
    const box = figure.querySelector("svg").getBoundingClientRect();
    const place = { clientX: box.left + share * box.width, clientY: box.top + box.height / 2 };
    figure.querySelector("svg").dispatchEvent(new PointerEvent(type, place));
  };
  const frame = figure.querySelector("svg").getBoundingClientRect();
  const outside = [...figure.querySelectorAll("text")].filter((text) => {
    const box = text.getBoundingClientRect();
    return Math.max(frame.left - box.left, box.right - frame.right, box.bottom - frame.bottom) > 2;
  }).map((text) => text.textContent);
  figure.querySelector(".save").click();
  const whole = saved;
  point("pointermove", 0.5);
  const readout = figure.querySelector(".readout").textContent;
  point("pointerdown", 0.2);
  point("pointerup", 0.3);
  for (const button of figure.querySelectorAll("button")) button.click();
  return { ...whole, readout, changed: saved.text, outside };
});
const intruders = document.querySelectorAll("img, #intruder").length;
parent.visits.push({ figures, errors, intruders });
</script>
"""


def visit(folders, tmp_path):
    """What VISITOR saw in the report of each folder. One browser shows them all."""
    pages = [(folder / "report.html").read_text() + VISITOR for folder in folders]
    frames = "".join(f'<iframe width=1200 srcdoc="{html.escape(p)}"></iframe>' for p in pages)
    finish = "onload = () => (document.body.textContent = JSON.stringify(visits))"
    page = tmp_path / "visit.html"
    page.write_text(f"<meta charset=utf-8><script>visits = []; {finish}</script>{frames}")
    command = [
        CHROMIUM,
        *OFFLINE,
        f"--user-data-dir={tmp_path}/browser",
        "--dump-dom",
        page.as_uri(),
    ]
    shown = subprocess.run(command, capture_output=True, text=True, timeout=300, check=True).stdout
    return json.loads(html.unescape(re.search("<body>(.*)</body>", shown, re.S)[1]))


def elements(text, name):
    return list(ElementTree.fromstring(text).iter("{http://www.w3.org/2000/svg}" + name))


def test_every_plot_is_drawn_labelled_and_saved(run_job, qestim, tmp_path):
    many_rates = "sweep.gamma=[0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8]"
    many_times = "sweep.T=[1, 2, 3, 4, 5, 6, 7, 8, 9, 50]"
    runs = [run_job(job) for job in (spiky_pulse_job(tmp_path), EVERY_KIND, TWO_UNKNOWNS, SWEEP)]
    runs.append(run_job(SWEEP, "--set", many_rates, "--set", many_times))
    record = runs[0].result
    record["job"]["control"]["operators"] = record["warnings"] = [MARKUP]
    (runs[0].folder / "result.json").write_text(json.dumps(record))
    assert qestim("report", runs[0].folder).returncode == 0

    visits = visit([run.folder for run in runs], tmp_path)
    assert len(visits) == len(runs)
    assert not any(seen["errors"] or seen["intruders"] for seen in visits)
    figures = [figure for seen in visits for figure in seen["figures"]]
    assert len(figures) == sum(len(Page(run.folder).plots) for run in runs)
    for figure in figures:
        labels = [text.text for text in elements(figure["text"], "text") if text.get("class")]
        assert len(labels) >= 2 and all(labels), figure["name"]
        assert figure["readout"] and not figure["outside"], figure["name"]
        for text in (figure["text"], figure["changed"]):
            assert not any(
                re.search("NaN|Infinity|undefined", path.get("d"))
                for path in elements(text, "path")
            ), figure["name"]

    # The one segment in 16,000 stands out, in a path of few points, until the zoom leaves it out.
    spiky = next(figure for figure in figures if ">&lt;/script&gt;&lt;img" in figure["text"])
    heights = []
    for text in (spiky["text"], spiky["changed"]):
        path = max((path.get("d") for path in elements(text, "path")), key=len)
        heights.append([float(height) for height in re.findall(r"V([\d.]+)", path)])
    assert len(heights[0]) < 8000 and max(heights[0]) - min(heights[0]) > 50
    assert len(set(heights[1])) == 1
