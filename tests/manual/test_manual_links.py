"""What the pages point to exists: pages, headings, files, commands, flags and compiled code."""

import re

import pytest
from conftest import ROOT
from manual_commands import SHELL, commands_of
from manual_pages import PAGES, README, REFERENCE, Page, anchor_of, code_spans

FOLDERS = "benchmarks cmake core docs drivers examples parallel scripts slurm tests .ci".split()
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def code_in(page):
    blocks = [block for block in page.blocks if block.language in SHELL]
    return code_spans(page.prose) + [line for block in blocks for line in commands_of(block)]


@each_page
def test_links_lead_to_files_and_headings(page):
    for link in page.links:
        if re.match("https?://", link):
            continue
        name, _, anchor = link.partition("#")
        target = page.path.parent / name if name else page.path
        assert target.exists(), link
        assert not anchor or anchor in map(anchor_of, Page(target).sections), link


def test_the_readme_lists_every_page():
    listed = {
        link
        for row in README.rows("Documentation")
        for link in re.findall(r"\]\((.*?)\)", " ".join(row))
    }
    assert listed == {f"docs/{page.name}" for page in PAGES if page is not README}


@each_page
def test_the_files_that_a_page_names_exist(page):
    for word in " ".join(code_in(page)).split():
        is_path = word.partition("/")[0] in FOLDERS and re.fullmatch(r"[\w.*-]+/[\w./*-]*", word)
        is_placeholder = re.search(r"[A-Z]{3}", word) and "CMake" not in word
        if is_path and not is_placeholder:
            assert list(ROOT.glob(word)), word


@each_page
def test_the_commands_that_a_page_mentions_exist(page):
    commands = {row[0].split()[1] for row in REFERENCE.rows("Commands")}
    flags = {row[0].strip("`").split()[0] for row in REFERENCE.rows("Flags")}
    for code in code_in(page):
        if not (found := re.search(r"(?:^|-n \S+ |^build/)qestim (\S+)( [^|&;>]*)?", code)):
            continue
        words = found[0].partition("qestim ")[2].split()
        assert words[0] in commands | flags | {"..."}, code
        assert {word for word in words if word.startswith("--")} <= flags, code
        if words[0] == "new" and words[1:] and words[1].islower():
            assert list((ROOT / "examples").rglob(f"{words[1]}.toml")), code


def test_cpp_and_cmake_are_excerpts_of_what_the_tests_build():
    def squeezed(text):
        return "".join(text.split())

    files = [*ROOT.glob("tests/**/*.[ch]pp"), *ROOT.glob("tests/**/CMakeLists.txt")]
    sources = [squeezed(file.read_text()) for file in files]
    for page in PAGES:
        for block in page.blocks:
            if block.language not in ("cpp", "cmake"):
                continue
            parts = [squeezed(part) for part in re.split(r"\n\n|\n(?=#include)", block.text)]
            is_built = any(all(part in source for part in parts) for source in sources)
            assert is_built, f"{page.name}:{block.line}"


def test_the_api_page_has_every_public_header_and_function():
    spans = set(code_spans(Page(ROOT / "docs" / "cpp-api.md").prose))
    for header in (
        file for top in ("core", "parallel", "drivers") for file in (ROOT / top).rglob("*.hpp")
    ):
        if "\nnamespace qestim {" not in (text := header.read_text()):
            continue
        public = re.sub(r"(?s)namespace detail {.*?\n}", "", text.replace("\n};", ""))
        assert str(header.relative_to(ROOT)) in spans
        assert set(re.findall(r"^\[\[nodiscard\]\] \S+ (\w+)\(", public, re.M)) <= spans
