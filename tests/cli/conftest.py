import warnings
from types import SimpleNamespace

import pytest

from fastsurv._cli.app import main


@pytest.fixture
def run(capsys):
    def run(*arguments):
        with warnings.catch_warnings():
            warnings.simplefilter("always", UserWarning)
            with pytest.raises(SystemExit) as stop:
                main([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        return SimpleNamespace(status=stop.value.code, out=out, err=err)

    return run


@pytest.fixture
def csv(myeloma, tmp_path):
    myeloma.to_csv(tmp_path / "data.csv", index=False)
    return tmp_path / "data.csv"
