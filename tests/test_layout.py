"""The limits that keep the tree easy to survey. import-linter checks the direction of imports."""

from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
PACKAGES = [ROOT / "fastsurv", ROOT / "kernels" / "fastsurv_kernels"]


def parts(folder):
    return [p for p in folder.iterdir() if p.suffix == ".py" or (p / "__init__.py").exists()]


@pytest.mark.parametrize("package", PACKAGES, ids=lambda path: path.name)
def test_few_parts_side_by_side(package):
    assert len([part for part in parts(package) if part.stem != "__init__"]) <= 12
    folders = {path.parent for path in package.rglob("*.py")}
    assert [folder for folder in folders if len(list(folder.glob("*.py"))) > 20] == []
