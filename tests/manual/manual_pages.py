"""Reads the manual's Markdown: its code blocks, code spans, links, headings and tables."""

import re
import textwrap
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from conftest import ROOT

FENCED = re.compile(r"^( *)```(?P<language>\S*)\n(?P<body>.*?)^\1```$", re.M | re.S)
# After a blank line, as Markdown has it; within a list item it is indented further.
INDENTED = re.compile(r"(?<=\n\n)(?P<body>(?: {4,}\S.*\n)+)")


@dataclass
class Block:
    language: str
    text: str
    line: int


def blank_out(match):
    """Keeps the line numbers of what follows."""
    return "\n" * match[0].count("\n")


def code_spans(text):
    return [" ".join(span.split()) for span in re.findall(r"`([^`]+)`", text)]


def anchor_of(heading):
    """As GitHub makes it."""
    return re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-")


@dataclass
class Page:
    path: Path

    @property
    def name(self):
        return self.path.name

    @cached_property
    def text(self):
        return self.path.read_text()

    @cached_property
    def unfenced(self):
        return FENCED.sub(blank_out, self.text)

    @cached_property
    def prose(self):
        return INDENTED.sub(blank_out, self.unfenced)

    @cached_property
    def blocks(self):
        """In the order of the page. An indented block has the language ""."""
        found = [
            Block(
                match.groupdict().get("language", ""),
                textwrap.dedent(match["body"]),
                text.count("\n", 0, match.start()) + 1,
            )
            for pattern, text in ((FENCED, self.text), (INDENTED, self.unfenced))
            for match in pattern.finditer(text)
        ]
        return sorted(found, key=lambda block: block.line)

    def lead_in(self, block):
        """The paragraph before a block; empty if that is another block."""
        before = "\n".join(self.text.splitlines()[: block.line - 1]).rstrip()
        paragraph = before.rpartition("\n\n")[2]
        is_block = paragraph.endswith("```") or paragraph.startswith("    ")
        return "" if is_block else " ".join(paragraph.split())

    @property
    def links(self):
        return re.findall(r"\]\(([^)\s]+)\)", re.sub(r"`[^`]+`", "", self.prose))

    @cached_property
    def sections(self):
        """The text under each heading."""
        parts = re.split(r"^#+ (.*)\n", self.prose, flags=re.M)
        return dict(zip(parts[1::2], parts[2::2]))

    def rows(self, heading):
        """The cells of the table under a heading, without its header."""
        lines = [line for line in self.sections[heading].splitlines() if line.startswith("|")]
        return [[cell.strip() for cell in re.split(r"(?<!\\)\|", row)[1:-1]] for row in lines[2:]]


README = Page(ROOT / "README.md")
REFERENCE = Page(ROOT / "docs" / "reference.md")
PAGES = [README, *map(Page, sorted((ROOT / "docs").glob("*.md")))]
