import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import fastsurv as fs
from tests.support import read_exactly

FORMULA = "Surv(time, status) ~ hb + C(sex)"


def test_report_from_a_real_process(csv, myeloma):
    command = [sys.executable, "-m", "fastsurv", "cox", csv, FORMULA]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    assert (result.stdout, result.stderr) == (f"{fs.coxph(FORMULA, myeloma)}\n", "")


@pytest.mark.parametrize("name", ["data.csv", "data.csv.gz", "data.parquet", "parquet.dat"])
def test_json_equals_the_python_fit(run, myeloma, tmp_path, name):
    myeloma.loc[4, "hb"] = np.nan
    (myeloma.to_parquet if "parquet" in name else myeloma.to_csv)(tmp_path / name, index=False)
    options = {"ties": "breslow", "weights": "ca", "frequency": "sex", "cluster": "age"}
    flags = [part for key, value in options.items() for part in (f"--{key}", value)]
    record = json.loads(run("cox", tmp_path / name, FORMULA, "--json", *flags).out)
    fit = fs.coxph(FORMULA, myeloma, **options)
    for key in ("names", "coef", "se", "cov", "loglik", "n", "n_events", "n_dropped", "robust"):
        assert record[key] == np.asarray(getattr(fit, key)).tolist()
    assert record["tests"]["wald"]["pvalue"] == fit.test(method="wald").pvalue


def test_parquet_keeps_the_order_of_a_pandas_categorical(run, myeloma, tmp_path):
    myeloma["arm"] = pd.Categorical.from_codes(myeloma.protein, ["placebo", "drug"])
    myeloma.to_parquet(tmp_path / "data.parquet", row_group_size=10)
    result = run("cox", tmp_path / "data.parquet", "Surv(time, status) ~ arm", "--json")
    assert json.loads(result.out)["names"] == ["arm[T.drug]"]


def test_spaces_dates_and_missing_marks(run, tmp_path):
    (tmp_path / "data.csv").write_text(
        "\ufeffin_, out , died,arm\n2020-01-01, 2020-01-05,Yes,a\n"
        "2020-01-01,2020-01-09, no, b\xa0c \n"
        "2020-01-02,2020-01-04,yes,b c\n2020-01-01, . ,yes,a\n2020-01-01,2020-02-01,yes,NA\n"
    )
    record = json.loads(
        run("cox", tmp_path / "data.csv", "Surv(out - in_, died) ~ arm", "--json").out
    )
    assert (record["n_dropped"], record["names"]) == (2, ["arm[T.b c]"])
    assert record["loglik"] == fs.coxph_arrays([4, 8, 2], [1, 0, 1], [0, 1, 1]).loglik


def test_warnings_go_to_standard_error_and_json_stays_strict(run, csv):
    result = run("cox", csv, "Surv(time, status) ~ hb + I(2 * hb)", "--json")
    assert (result.status, result.err.count("\n")) == (0, 1)
    assert result.err.startswith("warning: Not estimable")
    assert json.loads(result.out, parse_constant=pytest.fail)["coef"][1] is None


def test_output_files(run, myeloma, tmp_path):
    myeloma.rename(columns={"hb": "=1+<b>"}).to_csv(tmp_path / "data.csv")
    for suffix in ("json", "csv", "html", "txt"):
        arguments = "Surv(time, status) ~ `=1+<b>`", "--output", tmp_path / f"out.{suffix}"
        result = run("cox", tmp_path / "data.csv", *arguments)
        assert (result.status, result.out) == (0, "")
    table = read_exactly(tmp_path / "out.csv")
    assert table.name[0] == "'=1+<b>"
    assert table.coef.tolist() == json.loads((tmp_path / "out.json").read_text())["coef"]
    assert "=1+&lt;b&gt;" in (tmp_path / "out.html").read_text()
    assert (tmp_path / "out.txt").read_text().startswith("Cox proportional hazards")
    assert len(list(tmp_path.iterdir())) == 5


def assert_one_line(result, message, status=1):
    assert (result.status, result.out, result.err.count("\n")) == (status, "", 1)
    assert result.err.startswith("error: ")
    assert message in result.err


@pytest.mark.parametrize(
    ("arguments", "message", "status"),
    [
        (["Surv(time, status) ~ hbb"], "Did you mean 'hb'", 1),
        (["Surv(time, sex) ~ hb"], "sex == 2", 1),
        (["time ~ hb"], "Surv", 1),
        ([FORMULA, "--ties", "none"], "ties must be", 1),
        ([FORMULA, "--weights", "w"], "no column 'w'", 1),
        ([FORMULA, "--backend", "tpu"], "backend must be", 1),
        ([FORMULA, "--confidence-level", "95"], "--confidence-level", 1),
        ([FORMULA, "--output", "no/such/folder"], "folder that exists", 1),
        ([FORMULA, "--max-iter", "x"], "--max-iter", 2),
        ([FORMULA, "--what"], "--what", 2),
        ([], "Missing argument", 2),
    ],
)
def test_bad_arguments(run, csv, arguments, message, status):
    assert_one_line(run("cox", csv, *arguments), message, status)


def test_output_never_replaces_the_data(run, csv):
    before = csv.read_bytes()
    assert_one_line(run("cox", csv, FORMULA, "--output", csv), "overwrite")
    assert csv.read_bytes() == before


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (None, "No such file"),
        (b"", "is empty"),
        (b"time,status,hb,sex\n", "no rows"),
        (b"time,status,hb,sex\n1,1,2\n", "has 3 cells, but 4 are expected"),
        (b"time,status,hb,hb,sex\n1,1,2,2,1\n", "2 columns named 'hb'"),
        (b"time,status,hb,sex\n1,1,2,1\n2,1,3,1\n3,0,low,2\n", "row 3 (position 2) holds 'low'"),
        (b"PAR1 and then nothing", "cannot be read"),
    ],
)
def test_bad_files(run, tmp_path, content, message):
    if content is not None:
        (tmp_path / "data.csv").write_bytes(content)
    assert_one_line(run("cox", tmp_path / "data.csv", FORMULA), message)


def test_version_and_help(run):
    assert run("--version").out == f"fastsurv {fs.__version__}\n"
    assert "--ties" in run("cox", "--help").out


def test_ties_side_by_side(run, csv, myeloma, tmp_path):
    result = fs.compare_ties(FORMULA, myeloma)
    assert run("ties", csv, FORMULA).out == f"{result}\n"
    record = json.loads(run("ties", csv, FORMULA, "--json").out)
    assert (record["largest_tie"], record["n_event_times"]) == (4, 23)
    for ties, fit in result.fits.items():
        assert record["fits"][ties] == json.loads(
            run("cox", csv, FORMULA, "--ties", ties, "--json").out
        )
        assert record["fits"][ties]["coef"] == fit.coef.tolist()
    run("ties", csv, FORMULA, "--output", tmp_path / "out.csv")
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "out.csv", index_col=0), result.summary())


def test_clogit(run, csv, myeloma):
    formula = "status ~ hb + bun + strata(sex, protein)"
    assert run("clogit", csv, formula).out == f"{fs.clogit(formula, myeloma)}\n"
    assert_one_line(run("clogit", csv, FORMULA), "which rows are cases")
