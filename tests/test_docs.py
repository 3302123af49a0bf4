"""The manual's examples run, and its reference leaves out no public name."""

import ast
import re
from pathlib import Path

import pytest

import rbdo

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"(<!-- not run -->\n)?```python\n(.*?)```", re.DOTALL)


def examples(page):
    return [code for skipped, code in BLOCK.findall(page.read_text(encoding="utf-8")) if not skipped]


@pytest.mark.parametrize("page", [each for each in PAGES if examples(each)], ids=lambda page: page.name)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "__main__"}
    for code in examples(page):
        exec(compile(code, page.name, "exec"), names)
    results = [each for each in names.values() if isinstance(each, rbdo.Result)]
    assert all(each.status in ("verified", "estimated") for each in results)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere_and_tables_are_filled(page):
    text = page.read_text(encoding="utf-8")
    assert [
        link for link in re.findall(r"\]\((?!http|#)([^)#\s]+)", text) if not (page.parent / link).exists()
    ] == []
    assert re.findall(r"<!-- begin (\S+) -->\s*<!-- end", text) == []


def test_the_reference_names_everything_public():
    text = (ROOT / "docs" / "reference.md").read_text(encoding="utf-8")
    public = [*rbdo.__all__, *rbdo.methods.__all__]
    assert [name for name in public if not re.search(rf"\b{name}\b", text)] == []


@pytest.mark.parametrize("module", [rbdo, rbdo.methods], ids=lambda module: module.__name__)
def test_editors_see_the_names_that_load(module):
    stub = ast.parse(Path(module.__file__).with_suffix(".pyi").read_text(encoding="utf-8"))
    listed = next(ast.literal_eval(node.value) for node in stub.body if isinstance(node, ast.Assign))
    assert sorted(listed) == sorted(name for name in module.__all__ if getattr(module, name))
