"""Take docs/superset.png: a real chart on the served sample. Needs `python dev.py test-all` once, and Chromium.

PYTHONPATH=tests/helpers:benchmarks .venv/integration/bin/python tools/superset_picture.py
"""

import json
import tempfile
from pathlib import Path

from browsing import browser
from real_superset import superset
from server_load import server
from support import ROOT

GINI = {"expressionType": "SQL", "label": "Gini", "sqlExpression": "gini(disposable_income, weight)"}
BAND = {"expressionType": "SQL", "label": "Age of the head", "sqlExpression": "head_age / 10 * 10"}
FORM = {"viz_type": "echarts_timeseries_bar", "x_axis": BAND, "metrics": [GINI], "groupby": ["region"]}
FORM |= {"y_axis_format": ".2f", "show_legend": True, "xAxisForceCategorical": True, "row_limit": 1000}

if __name__ == "__main__":
    with (
        tempfile.TemporaryDirectory() as folder,
        superset(Path(folder)) as tool,
        server() as served,
        browser(1400) as page,
    ):
        uri = f"postgresql://duckstrata:secret@127.0.0.1:{served.port}/postgres"
        database = tool.ask("database/", {"database_name": "duckstrata", "sqlalchemy_uri": uri})["id"]
        dataset = tool.ask("dataset/", {"database": database, "table_name": "sample_households"})["id"]
        chart = {"slice_name": "Inequality by age", "viz_type": FORM["viz_type"], "params": json.dumps(FORM)}
        number = tool.ask("chart/", chart | {"datasource_id": dataset, "datasource_type": "table"})["id"]
        page.request.post(f"{tool.address}/login/", form={"username": "admin", "password": "admin"})
        page.goto(f"{tool.address}/explore/?slice_id={number}")
        page.wait_for_selector("canvas")
        page.wait_for_timeout(3000)  # the bars grow
        page.screenshot(path=ROOT / "docs" / "superset.png")
