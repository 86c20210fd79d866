"""Take docs/superset.png: a real chart on the served sample. Needs `python dev.py test-all` once, and Chromium.

PYTHONPATH=tests/helpers:benchmarks .venv/bin/python tools/superset_picture.py
"""

import json
import os
import shutil
import subprocess
import tempfile
from pathlib import Path

from real_superset import superset
from server_load import server
from support import ROOT

GINI = {"expressionType": "SQL", "label": "Gini", "sqlExpression": "gini(disposable_income, weight)"}
BAND = {"expressionType": "SQL", "label": "Age of the head", "sqlExpression": "head_age / 10 * 10"}
FORM = {"viz_type": "echarts_timeseries_bar", "x_axis": BAND, "metrics": [GINI], "groupby": ["region"]}
FORM |= {"y_axis_format": ".2f", "show_legend": True, "xAxisForceCategorical": True, "row_limit": 1000}

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, server() as served:
        with superset(Path(folder)) as tool:
            uri = f"postgresql://duckstrata:secret@127.0.0.1:{served.port}/postgres"
            database = tool.ask("database/", {"database_name": "duckstrata", "sqlalchemy_uri": uri})["id"]
            dataset = tool.ask("dataset/", {"database": database, "table_name": "sample_households"})["id"]
            chart = {"slice_name": "Inequality by age", "viz_type": FORM["viz_type"], "params": json.dumps(FORM)}
            number = tool.ask("chart/", chart | {"datasource_id": dataset, "datasource_type": "table"})["id"]
        flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking --disable-sync"
        flags += " --disable-component-update --window-size=1400,800 --virtual-time-budget=30000"
        flags += " --no-sandbox" * (os.geteuid() == 0)
        files = [f"--user-data-dir={folder}/browser", f"--screenshot={ROOT}/docs/superset.png"]
        with superset(Path(folder), AUTH_ROLE_PUBLIC="Admin") as tool:  # so that the browser needs no login
            page = f"{tool.address}/explore/?slice_id={number}"
            subprocess.run([shutil.which("chromium"), *flags.split(), *files, page], check=True)
