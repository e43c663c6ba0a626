"""The manual's Python prints what the page says, its commands run, and its links work."""

import re
import shlex
from pathlib import Path

import numpy as np
import pytest

ROOT = Path(__file__).parent.parent
MANUAL = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
PAGES = [page for page in MANUAL if "```python" in page.read_text("utf-8")]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples(page, capsys):
    blocks = re.findall(
        r"```python\n(.*?)```\n(?:\n```text\n(.*?)```)?", page.read_text("utf-8"), re.S
    )
    assert blocks
    names = {}
    for code, shown in blocks:
        exec(code, names)
        assert capsys.readouterr().out == shown


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_links_lead_somewhere():
    broken = [
        (page.name, target, anchor)
        for page in MANUAL
        for target, anchor in re.findall(r"\]\(([\w./-]*)#?([\w-]*)\)", page.read_text("utf-8"))
        if not (path := page.parent / (target or page.name)).exists()
        or (anchor and anchor not in anchors(path))
    ]
    assert not broken


def test_the_readme_lists_every_page():
    readme = (ROOT / "README.md").read_text("utf-8")
    assert [page.name for page in MANUAL[1:] if f"(docs/{page.name})" not in readme] == []


def write_files(myeloma):
    """Those that the manual's commands name, each with all their columns."""
    number, right = myeloma.patient - 1, np.ceil(myeloma.time / 6) * 6
    table = myeloma.assign(
        arm=myeloma.protein, stage=number % 2, cause=myeloma.status * myeloma.sex
    )
    table = table.assign(site=number % 3, centre=number % 8, pair=number // 2, case=number % 2)
    table = table.assign(exposure=table.hb, left=right - 6, right=right.where(table.status == 1))
    for name in ("registry", "trial", "new", "pairs", "mgus", "visits"):
        table.to_csv(f"{name}.csv", index=False)
    table.to_parquet("registry", partition_cols=["sex"])


def commands(page):
    blocks = "".join(re.findall(r"```sh\n(.*?)```", page.read_text("utf-8"), re.S))
    lines = [shlex.split(line, comments=True) for line in blocks.splitlines()]
    return [words[1:] for words in lines if words[0] == "fastsurv" and words[1] != "check-gpu"]


@pytest.mark.parametrize("page", list(filter(commands, MANUAL)), ids=lambda page: page.name)
def test_commands(page, run, myeloma, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_files(myeloma)
    for words in commands(page):
        result = run(*words)
        assert (result.status, bool(result.out)) == (0, True), result.err
