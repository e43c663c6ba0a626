import dask
import dask.dataframe as dd
import pytest

import fastsurv as fs
from fastsurv._models.cox.blocks.likelihood import SplitLikelihood
from tests.data.sources.cases import (
    MODELS,
    assert_same_fit,
    assert_same_table,
    kill_a_worker,
    pieces,
    registry,
    write_folder,
)

DATA = registry()
PLAIN = MODELS["plain"][0]


def frame(tables=None):
    tables = tables or pieces(DATA)
    return dd.from_delayed(
        [dask.delayed(table) for table in tables], meta=DATA.head(0), verify_meta=False
    )


@pytest.fixture
def cluster(client):
    client.wait_for_workers(2)
    with dask.config.set(scheduler=client), client.as_current():
        yield client


@pytest.mark.parametrize("model", ["breslow", "clusters", "learned"])
def test_a_cluster_gives_the_fit_in_memory(cluster, model, either_way):
    formula, options = MODELS[model]
    assert_same_fit(fs.coxph(formula, frame(), **options), fs.coxph(formula, DATA, **options))


@pytest.mark.parametrize("model", ["start-stop", "named clusters", "frequency", "untied"])
@pytest.mark.parametrize("count", [1, 11])
def test_any_partitioning_without_a_cluster(model, count, either_way):
    formula, options = MODELS[model]
    shuffled = dd.from_pandas(
        DATA.sample(frac=1, random_state=count), npartitions=count, sort=False
    )
    assert_same_fit(fs.coxph(formula, shuffled, **options), fs.coxph(formula, DATA, **options))


def test_workers_read_a_partitioned_folder(cluster, tmp_path):
    DATA.to_parquet(tmp_path, partition_cols=["grade"], index=False)
    formula, files = "Surv(time, status) ~ x + grade", dd.read_parquet(tmp_path)
    for source in (files, files[files.time > 0]):
        assert_same_fit(fs.coxph(formula, source), fs.coxph(formula, DATA))


def test_curves_and_the_logrank_test(cluster):
    formula = "Surv(entry, time, status) ~ site"
    assert_same_table(
        fs.kaplan_meier(formula, frame()).summary(), fs.kaplan_meier(formula, DATA).summary()
    )
    assert fs.logrank(formula, frame()).statistic == pytest.approx(
        fs.logrank(formula, DATA).statistic, rel=1e-9
    )


def test_a_categorical_whose_levels_dask_does_not_know():
    assert_same_fit(fs.coxph(PLAIN, frame().astype({"site": "category"})), fs.coxph(PLAIN, DATA))


def test_a_worker_is_killed_in_mid_fit(cluster, either_way, monkeypatch):
    evaluate, calls = SplitLikelihood.evaluate, []

    def evaluate_or_kill(self, *arguments):
        calls.append(kill_a_worker(cluster) if len(calls) == 2 else None)
        return evaluate(self, *arguments)

    monkeypatch.setattr(SplitLikelihood, "evaluate", evaluate_or_kill)
    formula, options = MODELS["clusters"]
    assert_same_fit(fs.coxph(formula, frame(), **options), fs.coxph(formula, DATA, **options))
    assert calls[2] not in cluster.nthreads()


def test_errors_name_the_partition_or_file(tmp_path):
    tables = pieces(DATA)
    tables[4] = tables[4].assign(status=7)
    with pytest.raises(fs.DataError, match=r"In partition 4: .*status"):
        fs.coxph(PLAIN, frame(tables))
    tables[4] = tables[4].drop(columns="dose")
    with pytest.raises(fs.FastsurvError, match=r"partition 4.*dose"):
        fs.coxph(PLAIN, frame(tables))
    folder = write_folder(pieces(DATA, (0, 1000, 2000)), tmp_path / "parts")
    lazy, last = dd.read_parquet(folder), folder / "part-2.parquet"
    last.write_bytes(last.read_bytes()[:-100])
    with pytest.raises(fs.DataError, match=r"part-2\.parquet"):
        fs.coxph(PLAIN, lazy)


def test_other_methods_name_the_alternative():
    with pytest.raises(fs.DataError, match=r"\.compute\(\)"):
        fs.coxnet(PLAIN, frame())
    with pytest.raises(fs.OptionError, match="sets its own"):
        fs.coxph(PLAIN, frame(), memory_limit="1GB")
