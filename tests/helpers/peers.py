"""A real PostgreSQL and a local Spark, and the tables that both are given."""

import contextlib
import os
import shutil
import socket
import subprocess
import sys
import tempfile
from pathlib import Path

import psycopg
import pyarrow.parquet as pq
import pytest
from support import need, need_module

import duckstrata

TABLES = {
    "survey": "FROM sample_households()",
    "regions": "FROM (VALUES ('South', 1.1::DOUBLE), ('West', 0.9), ('Midwest', 1)) t(region, prices)",
    # Ties, NULL keys and labels, NaN, zero weights, integers whose products overflow, and groups with no answer.
    "awkward": """
        SELECT nullif(i % 4, 3)::INTEGER AS g, nullif(i % 3, 0)::VARCHAR AS s,
            (2000000000 - i * i % 7 * 250000000)::INTEGER AS y, (i * 5 % 6 * 300000000)::INTEGER AS w,
            CASE i % 11 WHEN 0 THEN 'NaN'::DOUBLE WHEN 1 THEN NULL ELSE i * 7 % 5 - 1 END::DOUBLE AS x
        FROM range(90) t(i)
        UNION ALL FROM (VALUES (4, 'a', NULL, 1, NULL), (5, 'a', 7, 3, -2), (6, 'a', 5, 1, 0), (6, 'b', 5, 2, 0),
            (7, 'a', 1, 1, 1), (7, 'a', 2, 1, 5), (7, 'b', 3, 1, 2), (7, 'b', 9, 1, 4))""",
}


@pytest.fixture(scope="session")
def reference():
    """The tables in DuckDB, with our functions."""
    con = duckstrata.connect()
    for name, sql in TABLES.items():
        con.execute(f"CREATE TABLE {name} AS {sql}")
    return con


@pytest.fixture(scope="session")
def postgres(reference):
    programs = sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb")) or [shutil.which("initdb")]
    need(programs[-1], "PostgreSQL")
    tools, user = Path(programs[-1]).parent, "postgres" if os.geteuid() == 0 else None
    with tempfile.TemporaryDirectory() as folder, socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
        probe.close()
        if user:
            shutil.chown(folder, user)

        def control(program, *arguments):
            command = [tools / program, "-D", f"{folder}/data", *arguments]
            subprocess.run(command, user=user, cwd=folder, check=True, stdout=subprocess.DEVNULL)

        control("initdb", "-U", "test", "-A", "trust", "--no-sync", "--locale", "C", "-E", "UTF8")
        control("pg_ctl", "-l", "log", "-o", f"-p {port} -k {folder} -h '' -c jit=off", "start")
        try:
            with psycopg.connect(host=folder, port=port, user="test", dbname="postgres", autocommit=True) as pg:
                for name in TABLES:
                    columns = ", ".join(f"{n} {t}" for n, t, *_ in reference.sql(f"DESCRIBE {name}").fetchall())
                    pg.execute(f"CREATE TABLE {name} ({columns.replace('DOUBLE', 'FLOAT8').replace('TINYINT', 'INT')})")
                    with pg.cursor().copy(f"COPY {name} FROM STDIN") as copy:
                        for values in reference.table(name).fetchall():
                            copy.write_row(values)
                yield pg
        finally:
            control("pg_ctl", "-m", "immediate", "stop")


@contextlib.contextmanager
def spark_session(master, folder, reference):
    need_module("pyspark")
    need(shutil.which("java"), "Java")
    import pyspark

    os.environ.update(PYSPARK_PYTHON=sys.executable, SPARK_LOCAL_IP="127.0.0.1", SPARK_HOME=pyspark.__path__[0])
    settings = {"ui.enabled": "false", "ui.showConsoleProgress": "false", "sql.shuffle.partitions": "3"}
    settings |= {"sql.warehouse.dir": str(folder), "driver.host": "127.0.0.1"}
    builder = pyspark.sql.SparkSession.builder.master(master)
    session = builder.config(map={f"spark.{name}": value for name, value in settings.items()}).getOrCreate()
    session.sparkContext.setLogLevel("OFF")
    for name in TABLES:
        pq.write_table(
            reference.table(name).to_arrow_table(), folder / f"{name}.parquet"
        )  # Spark 3.5 cannot read DuckDB's
        session.read.parquet(str(folder / f"{name}.parquet")).repartition(3).createTempView(name)
    try:
        yield session
    finally:
        session.stop()


@pytest.fixture(scope="module")
def spark(tmp_path_factory, reference):
    with spark_session("local[2]", tmp_path_factory.mktemp("spark"), reference) as session:
        yield session


def _plain(value):
    if hasattr(value, "asDict"):
        return {name: _plain(item) for name, item in value.asDict().items()}
    return [_plain(item) for item in value] if isinstance(value, list) else value


def spark_rows(frame):
    return [tuple(map(_plain, row)) for row in frame.collect()]


@pytest.fixture(scope="session")
def bigquery(reference):
    """Runs BigQuery's dialect on Google's reference engine, which is not the service. It is too slow for `survey`."""
    need_module("zetasql")
    from zetasql import api, types
    from zetasql.core.local_service import ZetaSqlLocalService

    language = types.LanguageOptions.maximum_features()
    language.product_mode = types.ProductMode.PRODUCT_EXTERNAL
    catalog, content = api.CatalogBuilder("test"), {}
    catalog.with_builtin_functions(types.ZetaSQLBuiltinFunctionOptions(language_options=language))
    kinds = {"DOUBLE": types.TypeKind.TYPE_DOUBLE, "VARCHAR": types.TypeKind.TYPE_STRING}
    for name in ("awkward", "regions"):
        table, rows = api.TableBuilder(name), reference.table(name)
        for column, kind in zip(rows.columns, rows.types, strict=True):
            table.add_column(column, kinds.get(str(kind), types.TypeKind.TYPE_INT64))
        catalog.add_table(table.build())
        content[name] = api.create_table_content(rows.fetchall())
    given = {"simple_catalog": catalog.build(), "table_content": content}

    def plain(value, kind):
        if not (fields := value.ListFields()):
            return None
        if kind.HasField("struct_type"):
            each = zip(value.struct_value.field, kind.struct_type.field, strict=True)
            return {field.field_name: plain(item, field.field_type) for item, field in each}
        return fields[0][1]

    def answer(sql):
        options = types.AnalyzerOptions(language_options=language)
        found = ZetaSqlLocalService.get_instance().evaluate_query(sql=sql, options=options, **given).to_proto()
        columns = [column.type for column in found.prepared.columns]
        return [tuple(map(plain, row.cell, columns)) for row in found.content.table_data.row]

    return answer
