"""The manual's Python blocks run, its links lead somewhere, and it leaves out nothing public."""

import dataclasses
import re
import sys
import types
from pathlib import Path

import pytest

import padmm
from padmm._data.options import Options

ROOT = Path(__file__).resolve().parents[2]
DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.rglob("*.md"))]


def name_of(page):
    return page.relative_to(ROOT).as_posix()


def code_of(page):
    """The page with all but its Python blocks blanked, so that line numbers stay right."""
    parts = re.split(r"(?ms)(?<=^```python\n)(.*?)(?=^```)", page.read_text(encoding="utf-8"))
    return "".join(part if k % 2 else "\n" * part.count("\n") for k, part in enumerate(parts))


def prose_of(page):
    return re.sub(r"(?s)```.*?```", "", page.read_text(encoding="utf-8"))


def anchors_of(page):
    headings = re.findall(r"(?m)^#+ (.*)", prose_of(page))
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def links_of(page):
    """The target and the anchor of each relative link."""
    prose = re.sub(r"`[^`\n]*`", "", prose_of(page))
    for link in re.findall(r"\]\((?!https?:)([^)\s]+)\)", prose):
        path, _, anchor = link.partition("#")
        yield (page.parent / path).resolve() if path else page, anchor


@pytest.mark.parametrize("page", [p for p in PAGES if code_of(p).strip()], ids=name_of)
def test_code_blocks_run(page, tmp_path, monkeypatch):
    module = types.ModuleType("manual_page")
    monkeypatch.setitem(sys.modules, module.__name__, module)
    monkeypatch.setenv("MPLBACKEND", "Agg")
    monkeypatch.chdir(tmp_path)
    exec(compile(code_of(page), str(page), "exec"), module.__dict__)


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_lead_somewhere(page):
    for target, anchor in links_of(page):
        assert target.exists(), target
        assert not anchor or anchor in anchors_of(target), f"{target}#{anchor}"


def test_the_index_lists_every_page():
    index = DOCS / "README.md"
    assert not set(DOCS.rglob("*.md")) - {index, *(target for target, _ in links_of(index))}


def test_pages_that_the_source_names_exist():
    for source in [*(ROOT / "padmm").rglob("*.py"), *(ROOT / "benchmarks").rglob("*.py")]:
        for page in re.findall(r"docs/[\w/-]+\.md", source.read_text(encoding="utf-8")):
            assert (ROOT / page).exists(), f"{source} names {page}"


def test_benchmarks_that_the_manual_names_exist():
    for page in PAGES:
        for module in re.findall(r"-m (benchmarks(?:\.\w+)+)", page.read_text(encoding="utf-8")):
            assert (ROOT / f"{module.replace('.', '/')}.py").exists(), f"{page} names {module}"


def test_the_reference_names_every_call_option_and_field():
    named = set(re.findall(r"`(\w+)[`(]", prose_of(DOCS / "guide" / "reference.md")))
    fields = [field.name for field in dataclasses.fields(padmm.Result)]
    assert not {*padmm.__all__, *Options._fields, *fields} - named
