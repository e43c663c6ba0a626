"""Tables whose log says which files count."""

import json

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import fastsurv as fs
from tests.data.files.samples import ROUTES, assert_same_model, cohort, fit_by, write_parts

DATA = cohort().assign(site=["01"] * 30 + ["1 %"] * 30)
STORED = DATA.drop(columns="site")
KINDS = {"time": "long", "status": "long", "x": "double", "site": "string", "later": "double"}
SCHEMA = json.dumps({"fields": [{"name": name, "type": kind} for name, kind in KINDS.items()]})


def commit(table, version, *actions):
    (table / "_delta_log").mkdir(exist_ok=True)
    (table / f"_delta_log/{version:020}.json").write_text("\n".join(map(json.dumps, actions)))


def add(path, site, **more):
    return {"add": {"path": f"{path}.parquet", "partitionValues": {"site": site}, **more}}


@pytest.fixture
def delta(tmp_path):
    """Written, partly overwritten, and with a file from a job that failed."""
    parts = {"site=01/new": STORED[:30], "site=1%20%25/a": STORED[30:]}
    write_parts(tmp_path, parts | {"site=01/old": STORED[:40], "site=01/stray": STORED})
    first = add("site=01/old", "01"), add("site=1%2520%2525/a", "1 %")
    commit(tmp_path, 0, {"metaData": {"schemaString": SCHEMA}}, *first)
    commit(tmp_path, 1, add("site=01/new", "01"), {"remove": {"path": "site=01/old.parquet"}})
    return tmp_path


@pytest.mark.parametrize("route", ROUTES[:3])
def test_delta_is_read_by_its_log(delta, route):
    assert_same_model(route, "x + C(site)", delta, DATA)
    assert_same_model(route, "x", delta / "site=01", DATA[:30])


def test_a_column_that_was_added_later_is_missing_before(delta):
    write_parts(delta, {"b": STORED[:2].assign(later=1.5)})
    commit(delta, 2, add("b", None))
    table = fs.read_table(delta)
    assert (list(table), table.later.count(), table.site.count()) == (list(KINDS), 2, 60)


def test_delta_through_a_pattern_a_list_or_a_link(delta, tmp_path_factory):
    files = [str(path) for path in delta.glob("*/*.parquet")]
    for source in (f"{delta}/*/*.parquet", files):
        assert_same_model("dask", "x", source, DATA)
    for source in (delta, f"{delta}/*/*.parquet", files):
        with pytest.raises(fs.DataError, match=r"old\.parquet, which is no part of the table"):
            fit_by("dask, worked on", "x", source)
    with pytest.raises(fs.DataError, match="not a pattern"):
        fs.read_table(f"{delta}/*/*.parquet")
    (link := tmp_path_factory.mktemp("links") / "link").symlink_to(delta / "site=01")
    assert len(fs.read_table(link)) == len(fs.read_table(link / "new.parquet")) == 30
    with pytest.raises(fs.DataError, match="does not count it"):
        fs.read_table(link / "old.parquet")
    with pytest.raises(fs.DataError, match="belongs to a Delta Lake table"):
        fs.read_table(link.parent)


def test_a_checkpoint_stands_for_the_commits_before_it(delta):
    (delta / f"_delta_log/{0:020}.json").unlink()
    with pytest.raises(fs.DataError, match="log is incomplete"):
        fs.read_table(delta)
    kind = pa.struct({"path": pa.string(), "partitionValues": pa.map_(pa.string(), pa.string())})
    added = [add("site=01/old", "01")["add"], add("site=1%2520%2525/a", "1 %")["add"], None]
    actions = {"add": pa.array(added, kind), "metaData": [None, None, {"schemaString": SCHEMA}]}
    pq.write_table(pa.table(actions), delta / f"_delta_log/{0:020}.checkpoint.parquet")
    assert_same_model("memory", "x + C(site)", delta, DATA)


@pytest.mark.parametrize(
    ("action", "message"),
    [
        (add("site=01/new", "01", deletionVector={"storageType": "u"}), "deletion vectors"),
        ({"metaData": {"configuration": {"delta.columnMapping.mode": "name"}}}, "column mapping"),
        ({"protocol": {"readerFeatures": ["v2Checkpoint"]}}, "v2Checkpoint"),
        (add("../other", "01"), "outside its folder"),
        (add("vacuumed", "01"), r"vacuumed\.parquet cannot be read"),
        ([1], "_delta_log cannot be read"),
    ],
)
def test_what_the_files_cannot_show_is_refused(delta, action, message):
    commit(delta, 2, action)
    with pytest.raises(fs.DataError, match=message):
        fs.read_table(delta)


@pytest.mark.parametrize(
    ("marker", "kind"),
    [("metadata/00001-ab12.metadata.json", "Iceberg"), (".hoodie/hoodie.properties", "Hudi")],
)
def test_iceberg_and_hudi_are_refused(tmp_path, marker, kind):
    write_parts(table := tmp_path / "table", {"data/g=1/a": STORED})
    (table / marker).parent.mkdir()
    (table / marker).write_text("{}")
    for route in ROUTES:
        for source in (tmp_path, table, table / "data/g=1", table / "data/g=1/a.parquet"):
            with pytest.raises(fs.DataError, match=f"{kind} table"):
                fit_by(route, "x", source)
    with pytest.raises(fs.DataError, match=f"{kind} table"):
        fit_by("dask", "x", f"{table}/data/*/*.parquet")


def test_a_folder_that_is_merely_called_metadata(tmp_path):
    write_parts(tmp_path, {"data/a": STORED, "metadata/codes": STORED})
    assert len(fs.read_table(tmp_path / "data")) == 60
