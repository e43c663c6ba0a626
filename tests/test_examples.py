"""The scripts in examples/ run, at a small size, and show what they say they do."""

import re
import runpy
from pathlib import Path

import pytest

EXAMPLES = Path(__file__).parent.parent / "examples"


@pytest.fixture
def example(monkeypatch, capsys):
    def run(name, argument):
        monkeypatch.setattr("sys.argv", [name, str(argument)])
        runpy.run_path(str(EXAMPLES / name), run_name="__main__")
        return capsys.readouterr().out

    return run


def numbers(pattern, text):
    return [float(found) for found in re.findall(pattern, text, re.M)]


def test_registry_analysis(example):
    out = example("registry_analysis.py", 30_000)
    untreated, treated, adjusted_untreated, adjusted = numbers(
        r"(?:False|True) +1825\S* +(\S+)", out
    )
    assert treated < untreated
    assert adjusted > adjusted_untreated
    assert numbers(r"^treated +\S+ +\S+ +(0\.\d{4}) ", out) == pytest.approx([0.8], abs=0.05)


def test_simulation_study(example):
    power = numbers(r"^ +\d +(0\.\d+) ", example("simulation_study.py", 300))
    assert power[0] == pytest.approx(0.9, abs=0.05)
    assert power == sorted(power, reverse=True)


def test_bootstrap_and_permutation(example):
    out = example("bootstrap_and_permutation.py", 2000)
    assert numbers(r"^bun +\S+ +1 +\S+ +(\S+)", out)[0] < 0.01


def test_survival_plot(example, tmp_path):
    example("survival_plot.py", tmp_path / "curves.png")
    assert (tmp_path / "curves.png").read_bytes().startswith(b"\x89PNG")
