"""Labels stay text, and a file is written whole or not at all."""

import csv
import os
import re

import pytest

from tests.data.files.samples import trial

LABELS = ["=1+1", "@SUM(A1)", "-2+3", "a;=4", "b\t+5", "<script>x</script>", '"q", $x^$']
COMMANDS = ["cox", "ties", "km", "logrank", "aft", "incidence"]


@pytest.fixture
def write(run, tmp_path):
    data = trial(140).assign(**{"=g": LABELS * 20})
    data.to_csv(tmp_path / "data.csv", index=False)

    def write(command, *options):
        return run(command, tmp_path / "data.csv", "Surv(cost, status) ~ `=g`", *options)

    return write


@pytest.mark.parametrize("command", COMMANDS)
def test_labels_stay_text(write, tmp_path, command):
    for name in ("out.csv", "out.html"):
        assert write(command, "--output", tmp_path / name).status == 0
    page = (tmp_path / "out.html").read_text("utf-8")
    assert "<script" not in page
    assert "&lt;script&gt;" in page
    # Whichever separator a spreadsheet expects.
    for separator in ",;\t":
        with (tmp_path / "out.csv").open(newline="", encoding="utf-8") as file:
            rows = list(csv.reader(file, delimiter=separator))
        cells = [cell for row in rows for cell in row]
        assert not [cell for cell in cells if re.match(r"\s*[-=+@]", cell) and not _is_number(cell)]
        assert any("1+1" in cell for cell in cells)
        assert separator != "," or len({len(row) for row in rows}) == 1


def _is_number(text):
    return re.fullmatch(r"-?(\d+\.?\d*(e[-+]\d+)?|inf)", text)


@pytest.mark.parametrize(
    ("command", "option", "name"),
    [
        ("cox", "--output", "out.csv"),
        ("cox", "--save", "out.json"),
        ("km", "--plot", "out.svg"),
        ("incidence", "--plot", "out.png"),
    ],
)
def test_a_full_disk_leaves_the_old_file(write, tmp_path, monkeypatch, command, option, name):
    def full(_):
        raise OSError(28, "No space left on device")

    (tmp_path / name).write_text("old")
    monkeypatch.setattr(os, "fsync", full)
    result = write(command, option, tmp_path / name)
    assert (result.status, "No space left" in result.err) == (1, True)
    assert (tmp_path / name).read_text() == "old"
    assert sorted(os.listdir(tmp_path)) == ["data.csv", name]
