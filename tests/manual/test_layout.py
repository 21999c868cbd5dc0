"""The folders of the source, as docs/architecture.md orders them."""

import re
from collections import Counter

import pytest
from conftest import ROOT

MOST_FILES = 35
SOURCES = [
    file.relative_to(ROOT)
    for top in ("core", "parallel", "drivers")
    for file in sorted((ROOT / top).rglob("*.[ch]pp"))
]


def folders_in_order():
    """The first cell of each row of the page's table of folders."""
    section = (ROOT / "docs" / "architecture.md").read_text().partition("## Folders")[2]
    cells = re.findall(r"^\| (`.*?) \|", section.partition("\n## ")[0], re.M)
    return [folder for cell in cells for folder in re.findall("`(.*?)`", cell)]


ORDER = folders_in_order()


def upward_includes(folder, text):
    included = re.findall(r'^#\s*include [<"]((?:core|parallel|drivers|\.\.)/\S+)[>"]', text, re.M)
    allowed = ORDER[: ORDER.index(folder) + 1]
    return [path for path in included if path.rpartition("/")[0] not in allowed]


def test_the_page_lists_every_folder_once():
    assert sorted(ORDER) == sorted({str(source.parent) for source in SOURCES})


def test_a_folder_includes_only_those_above_it():
    found = {
        str(source): upward_includes(str(source.parent), (ROOT / source).read_text())
        for source in SOURCES
    }
    assert {source: paths for source, paths in found.items() if paths} == {}


@pytest.mark.parametrize(
    "path", ['"core/solvers/stage.hpp"', "<drivers/entries/table.hpp>", '"../dynamics/stage.hpp"']
)
def test_an_upward_include_is_noticed(path):
    text = f'#include "core/numerics/types.hpp"\n#include {path}\n'
    assert upward_includes("core/model", text) == [path[1:-1]]


def unportable(text):
    """What compiles with Debian 12's libraries, but not with fmt 12 or Eigen 5, and the cure."""
    cures = {"fmt/core.h": "fmt/format.h"} if "<fmt/core.h>" in text else {}
    if "fmt::join" in text and "<fmt/ranges.h>" not in text:
        cures["fmt::join"] = "include <fmt/ranges.h>"
    names = re.findall(r"Eigen::(all|last|lastN)\b", text)
    return cures | {f"Eigen::{name}": f"Eigen::indexing::{name}" for name in names}


def test_the_source_suits_current_libraries_too():
    tops = ("core", "parallel", "drivers", "tests", "benchmarks")
    files = [file for top in tops for file in (ROOT / top).rglob("*.[ch]pp")]
    found = {str(file.relative_to(ROOT)): unportable(file.read_text()) for file in files}
    assert {file: cures for file, cures in found.items() if cures} == {}
    assert len(unportable("#include <fmt/core.h>\nfmt::join(m(Eigen::all, 0))")) == 3


def test_no_folder_is_a_heap():
    tops = ("core", "parallel", "drivers", "tests", "benchmarks", "examples", "docs", "scripts")
    files = (file for top in tops for file in (ROOT / top).rglob("*") if file.is_file())
    counts = Counter(file.parent for file in files if file.parent.name != "__pycache__")
    assert {folder: count for folder, count in counts.items() if count > MOST_FILES} == {}


def test_every_kernel_is_where_the_build_optimises_it():
    kernels = [source for source in SOURCES if "foreach_target.h>" in (ROOT / source).read_text()]
    assert kernels
    assert [source for source in kernels if not source.match("core/kernels/*_kernel.cpp")] == []


def test_the_installed_headers_are_those_with_public_names_and_what_they_include():
    listing = (ROOT / "cmake" / "install.cmake").read_text().partition("qestim_public_headers")[2]
    listed = set(listing.partition(")")[0].split())
    texts = {str(file): (ROOT / file).read_text() for file in SOURCES if file.suffix == ".hpp"}
    public = {header for header, text in texts.items() if "\nnamespace qestim {" in text}
    included = {path for header in listed for path in re.findall('#include "(.*)"', texts[header])}
    assert listed == public | included
