import base64
import html
import re

import pytest
from support import run


def report(folder, *arguments):
    done = run("report", *arguments, cwd=folder)
    assert done.returncode == 0, done.stderr
    return (folder / "report.html").read_text("utf-8")


def test_the_sample_report_is_whole_and_its_sql_runs(survey, tmp_path):
    page = report(tmp_path)
    assert (page.count("<img"), page.count("<h2")) == (7, 6)
    assert "0.437587" in page
    assert "not official figures" in page
    assert re.findall(r'(?:src|href)="(?!data:|#)', page) == []
    queries = re.findall(r"<pre>(.*?)</pre>", page, re.S)
    assert len(queries) == page.count("<figure>") + 1
    setup, *others = map(html.unescape, queries)
    survey.execute(setup)
    assert all(survey.execute(sql).fetchall() for sql in others)


def test_users_text_stays_text_and_left_out_rows_are_counted(tmp_path):
    lines = [
        f"{i % 14},{['<script>alert(1)</script>', '=1+1', '$x^$', ''][i % 4]},{i},{i * 2 % 37},{i % 5},{i % 3}"
        for i in range(140)
    ]
    (tmp_path / "<b>.csv").write_text("\n".join(['n,"<i>""",income,pre,w,c', *lines, "0,a,NA,1,1,1"]))
    page = report(
        tmp_path,
        "<b>.csv",
        *[
            "--income",
            "income",
            "--weight",
            "w",
            "--by",
            "n",
            "--subgroup",
            '<i>"',
            "--pre",
            "pre",
            "--psu",
            "c",
            "--line",
            "30",
        ],
    )
    figures = "".join(base64.b64decode(data).decode() for data in re.findall(r'base64,([^"]+)', page))
    for content in (page, figures):
        assert "&lt;script&gt;" in content
        assert not re.search("<script|<b>|<i>", content)
    assert "first 12 of 14 groups" in page
    assert re.findall(r'<td class="number">(\d+)', page)[:5] == ["0", "11", "1", "2", "8"]


@pytest.mark.parametrize("rows", ["5\n", "0\n0\n", "NA\n", "-3\n1\n", ""])
def test_degenerate_data_still_give_a_page(tmp_path, rows):
    (tmp_path / "t.csv").write_text("y\n" + rows)
    assert "Headline" in report(tmp_path, "t.csv", "--income", "y", "--subgroup", "y", "--pre", "y")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--income", "disposible_income"], "did you mean disposable_income"),
        (["--income", "region"], "must be numeric"),
        (["--line", "-5"], "must be positive"),
        (["t.csv"], "--income"),
    ],
)
def test_a_mistake_is_named_and_leaves_the_old_report(tmp_path, arguments, message):
    (tmp_path / "report.html").write_text("old")
    assert message in run("report", *arguments, cwd=tmp_path).stderr
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]
