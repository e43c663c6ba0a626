"""What programs may rely on. A line of the fixture may gain options, but never lose or change one.

After adding to the interface: python -m tests.api.test_public_api > tests/fixtures/public_api.txt
"""

import inspect
import re
from pathlib import Path

import typer

import fastsurv as fs
import fastsurv.sklearn
from fastsurv._cli.app import app
from fastsurv._cli.reading import for_arguments
from tests.support import FIXTURES

ROOT = Path(__file__).parents[2]


def signature(function):
    own = inspect.signature(function).parameters.values()
    bare = [each.replace(annotation=each.empty) for each in own if each.name != "self"]
    return str(inspect.Signature(bare))


def describe_class(name, kind):
    if issubclass(kind, Exception):
        yield f"{name}: {', '.join(base.__name__ for base in kind.__bases__)}"
        return
    ours = [base for base in kind.__mro__ if base.__module__.startswith("fastsurv")]
    members = {key for base in ours for key in (*vars(base), *inspect.get_annotations(base))}
    members = sorted(key for key in members if key[0] != "_" and not key.startswith("set_"))
    methods = [key for key in members if inspect.isfunction(getattr(kind, key, None))]
    yield f"{name}: {', '.join(key for key in members if key not in methods)}".rstrip()
    yield from (f"{name}.{key}{signature(getattr(kind, key))}" for key in methods)


def describe_command(name):
    command = typer.main.get_command(for_arguments(app, [name])).commands[name]
    return f"fastsurv {name} {' '.join(flag for each in command.params for flag in each.opts)}"


def describe():
    for name in fs.__all__:
        value = getattr(fs, name)
        if inspect.isclass(value):
            yield from describe_class(name, value)
        elif inspect.ismodule(value):
            yield from (f"{name}.{key}{signature(getattr(value, key))}" for key in value.__all__)
        else:
            yield name + signature(value)
    yield "sklearn.CoxEstimator" + signature(fastsurv.sklearn.CoxEstimator)
    yield from describe_class("sklearn.CoxEstimator", fastsurv.sklearn.CoxEstimator)
    yield from map(describe_command, typer.main.get_command(app).commands)


def test_names_and_signatures_are_as_pinned():
    assert list(describe()) == (FIXTURES / "public_api.txt").read_text("utf-8").splitlines()


def test_nothing_else_looks_public():
    files = {path.stem for path in Path(fs.__file__).parent.iterdir() if path.name[0] not in "_."}
    assert files == {"datasets", "sklearn", "py"}


def test_the_reference_has_every_name():
    listed = set(re.findall(r"`(\w+)", (ROOT / "docs" / "reference.md").read_text("utf-8")))
    assert set(fs.__all__) <= listed


if __name__ == "__main__":
    print(*describe(), sep="\n")
