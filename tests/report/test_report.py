import base64
import html
import re

import numpy as np
import pytest
from browsing import browser
from support import put, row, run, value

from duckstrata._report import audit, numbers, periods
from duckstrata._report.data import Data
from duckstrata._report.findings import Findings
from duckstrata._report.request import Request


def report(folder, *arguments):
    done = run("report", *arguments, cwd=folder)
    assert done.returncode == 0, done.stderr
    return (folder / "report.html").read_text("utf-8")


def findings(page):
    return [html.unescape(text) for text in re.findall(r"<li>(.*?)</li>", page.partition("</ul>")[0])]


def cells(page, title):
    """The figures in the first row of this name."""
    return re.findall(r"<td>(.*?)<small>", re.search(rf'<th scope="row">{title}</th>(.*)', page)[1])


def write(con, folder, sql):
    con.execute(f"COPY ({sql}) TO '{folder / 't.parquet'}'")


@pytest.fixture(scope="module")
def sample(tmp_path_factory):
    report(folder := tmp_path_factory.mktemp("report"))
    return folder / "report.html"


def test_the_sample_report_is_whole_and_its_sql_runs(survey, sample):
    page = sample.read_text("utf-8")
    headings = re.findall(r"<h2.*?>(.*?)</h2>", page)
    assert (headings[0], headings[-1], page.count("<img")) == ("Findings", "Data and method", 13)
    assert cells(page, "Gini index") == ["0.419", "0.420", "0.438"]
    assert "not official figures" in page.partition("</aside>")[0]
    assert re.findall(r'(?:src|href)="(?!data:|#)', page) == []
    setup, *others = map(html.unescape, re.findall(r"<pre>(.*?)</pre>", page, re.S))
    assert len(others) == page.count("<figure") + 1
    survey.execute(setup)
    assert all(survey.execute(sql).fetchall() for script in others for sql in script.split(";")[:-1])


@pytest.mark.slow  # writes whole reports
def test_a_planted_difference_is_claimed_and_forty_chance_ones_are_not(con, tmp_path):
    rng, n = np.random.default_rng(3), 16_000
    group, year = rng.integers(0, 41, n), rng.integers(2020, 2022, n)
    y = rng.lognormal(10, 0.5, n) * np.where(group == 7, 1.5, 1) * np.where(year == 2021, 1.1, 1)
    put(con, y=y, g=group, year=year)
    write(con, tmp_path, "FROM t")
    found = findings(report(tmp_path, "t.parquet", "--income", "y", "--subgroup", "g", "--by", "year"))
    assert re.match(r"Between 2020 and 2021, the median income rose from 22,\d00 to 24,\d00", found[1])
    assert found[2] == "The data show no clear change between 2020 and 2021 in the Gini index or the poverty rate."
    assert set(re.findall(r"(\d+) \(", " ".join(found))) == {"7"}
    chance = "SELECT count(*) FROM svy_compare(s, y, 1, ['weighted_median', 'gini'], domain := g) WHERE p_value < 0.05"
    assert value(con, f"WITH s AS (FROM t WHERE year = 2021) {chance}") > 2


@pytest.mark.slow  # writes whole reports
def test_a_panel_shows_a_change_that_separate_samples_cannot(con, tmp_path):
    put(con, y=np.random.default_rng(0).lognormal(10, 0.5, 1500), id=np.arange(1500))
    write(con, tmp_path, "SELECT id, wave, 22000 * pow(y / 22000, 1 + wave / 100) AS y FROM t, range(1, 3) w(wave)")
    given = ["t.parquet", "--income", "y", "--by", "wave"]
    assert "Gini index rose" not in report(tmp_path, *given)
    assert "Gini index rose" in report(tmp_path, *given, "--person", "id")


@pytest.mark.slow  # writes whole reports
def test_replicates_implicates_household_size_and_a_title(survey, tmp_path):
    reps = ", ".join(f"weight * (hash(wages, weight, {r}) % 3) AS weight{r}" for r in range(1, 9))
    write(
        survey,
        tmp_path,
        f"SELECT weight, {reps}, household_size AS hh, m, wages + 900 * m AS y FROM y2014, range(3) t(m)",
    )
    design = "--weight weight --replicates weight* --replicate-method bootstrap --imputation m --household-size hh"
    page = report(tmp_path, "t.parquet", "--income", "y", *design.split(), "--title", "Pay & <tax>")
    expected = row(
        survey,
        f"WITH s AS (SELECT *, list_value(*COLUMNS('weight\\d')) AS r FROM '{tmp_path / 't.parquet'}') "
        "FROM svy_summary(s, y / sqrt(hh), weight, 'mean', replicates := r, replicate_method := 'bootstrap', "
        "imputation := m, interval := 'adjusted')",
    )
    figure, interval = numbers.estimate(expected)
    assert f"Mean income</th><td>{figure}<small>{interval}<" in page
    assert ("<h1>Pay &amp; &lt;tax&gt;</h1>" in page, "8 replicate weights" in page, "<aside" in page) == (
        True,
        True,
        False,
    )


@pytest.mark.parametrize(
    ("figure", "unit", "se", "text"),
    [
        (61734.03, "money", 880, "61,700"),
        (61734.03, "money", 3100, "62,000"),
        (61734.03, "money", 1500, "61,700"),
        (12.3456, "money", 0.04, "12.35"),
        (400, "money", 9000, "400"),
        (0.419064, "index", 0.006, "0.419"),
        (0.419064, "index", 0.03, "0.42"),
        (0.28136, "percent", 0.006, "28.1%"),
        (0.28136, "percent", 0.05, "28%"),
        (-0.0001, "percent", None, "0.0%"),
        (1234567, "count", None, "1,234,567"),
    ],
)
def test_digits_follow_the_error(figure, unit, se, text):
    assert numbers.number(figure, unit, se) == text


@pytest.mark.slow  # writes whole reports
def test_users_text_stays_text_and_warnings_stand_beside_the_findings(tmp_path):
    labels = ["<script>alert(1)</script>", "=1+1'", "$x^$", ""]
    lines = [f"<b>{i % 14},{labels[i % 4]},{i},{i * 2 % 37},{i % 5},{i % 3}" for i in range(140)]
    (tmp_path / "<b>.csv").write_text(
        "\n".join(['n,"<i>""",income,pre,w,c', *lines, "<b>0,a,NA,1,1,1", "<b>0,a,99999,1,1,1"])
    )
    options = '--income income --weight w --by n --subgroup <i>" --pre pre --psu c --line 30'
    page = report(tmp_path, "<b>.csv", *options.split())
    figures = "".join(base64.b64decode(data).decode() for data in re.findall(r'base64,([^"]+)', page))
    for content in (page, figures):
        assert "&lt;script&gt;" in content
        assert not re.search("<script|<b>|<i>", content)
    warnings = re.search("<aside>.*</aside>", page)[0]
    assert ("29 of 142 rows (20%) are left out" in warnings, "counts 99999 as a value" in warnings) == (True, True)
    assert ("6 of 14 groups are drawn" in page, "† From fewer than 50 rows" in page) == (True, True)


@pytest.mark.integration
@pytest.mark.parametrize(
    "given", ["", "--by state", "--subgroup state", "--by head_age --subgroup children --person wages"]
)
def test_nothing_is_cut_off_on_a_phone_a_desktop_or_paper(tmp_path, given):
    report(tmp_path, *given.split())
    beyond = "[...document.querySelectorAll('main *')].filter(e => e.getBoundingClientRect().right > innerWidth).length"
    with browser(400) as page:
        page.goto((tmp_path / "report.html").as_uri())
        for width, media in ((400, "screen"), (1200, "screen"), (700, "print")):
            page.set_viewport_size({"width": width, "height": 800})
            page.emulate_media(media=media)
            assert page.evaluate(beyond) == 0
            assert page.evaluate("[...document.images].every(i => i.naturalWidth > 0 && i.width > 300)")


@pytest.mark.slow  # writes whole reports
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
        (["--replicates", "rep*"], "fewer than two columns"),
        (["--replicates", "*tax"], "has no number"),
        (["--replicate-method", "fay"], "need --replicates"),
    ],
)
def test_a_mistake_is_named_and_leaves_the_old_report(tmp_path, arguments, message):
    (tmp_path / "report.html").write_text("old")
    assert message in run("report", *arguments, cwd=tmp_path).stderr
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize(
    ("labels", "expected"),
    [
        (["W1", "W10", "W9"], [0, 2, 1]),
        (["Q1 2020", "Q3 2019", "Q4 2019"], [1, 2, 0]),
        (["2019-10-1", "2019-9-30"], [1, 0]),
        (["2019", "2020 (provisional)"], [0, 1]),
        (["after", "before"], None),
        (["Feb 2019", "Jan 2019"], None),
        (["01/02/2019", "02/01/2019"], None),
    ],
)
def test_text_is_ordered_only_by_what_it_shows(labels, expected):
    assert periods.in_order(labels) == (expected and [labels[at] for at in expected])


def test_which_names_are_of_times():
    names = [
        "syear",
        "survey_round",
        "refPeriod",
        "wave2",
        "survey_time",
        "background",
        "full_time",
        "candidate",
        "headquarters",
    ]
    assert list(filter(periods.is_named_like_time, names)) == names[:5]


def found(con, sql, **options):
    """The sentences and cautions, without drawing the page."""
    con.execute(f"CREATE TABLE survey AS {sql} FROM (SELECT i, 5000 + 40 * (i % 1000) AS x FROM range(2000) r(i))")
    data = Data(con, Request(income="y", **options))
    return " ".join([*Findings(data).sentences(), *audit.cautions(data, [])])


@pytest.mark.parametrize(
    ("sql", "options", "text"),
    [
        (
            "if(i < 1000, 'W9', 'W10') AS wave, x * (1 + i // 1000) AS y",
            {"by": ("wave",)},
            "Between W9 and W10, the median income rose",
        ),
        ("if(i < 1000, 'before', 'after') AS period, x AS y", {"by": ("period",)}, "do not show their order"),
        ("2001 + i // 700 AS year, if(i < 1400, x, NULL) AS y", {"by": ("year",)}, "between 2001 and 2002"),
        (
            "x AS y, if(i % 1000 < 45, NULL, 1.2 * x) AS pre",
            {"pre": "pre"},
            "from 15.0% to 21.5%, against the same line, among",
        ),
        ("x AS y, if(i % 80 = 0, x * x / 25000, NULL) AS pre", {"pre": "pre"}, "no clear effect on the Gini"),
        ("if(i < 150, x, NULL) AS y, i % 5 AS m", {"imputation": "m"}, "Only 30 rows"),
    ],
)
def test_a_finding_says_what_it_rests_on(con, sql, options, text):
    assert text in found(con, f"SELECT {sql}", **options)


@pytest.mark.slow  # writes whole reports
def test_the_report_says_whether_it_counts_households_or_people(survey, tmp_path):
    page = report(tmp_path, "--household-size", "household_size", "--by", "year")
    assert ("of households are below" in page, "the population" in page) == (True, False)
    design = "--multiplier household_size --stratum region --psu state --fpc 40 --post-stratum children"
    page = report(tmp_path, "--household-size", "household_size", *design.split())
    expected = row(
        survey,
        "FROM svy_summary(y2014, disposable_income / sqrt(household_size), weight * household_size, 'fgt', "
        "stratum := region, psu := state, fpc := 40, post_stratum := children, interval := 'adjusted')",
    )
    figure, interval = numbers.estimate(expected)
    assert f"{figure} of the population is below" in page
    assert f"<dd>{figure}<small>{interval}<" in page


def test_replicates_in_another_unit_give_the_same_errors_and_a_caution(con):
    replicates = ", ".join(f"hash(i, {r}) % 3 * {{0}} AS r{r}" for r in range(8))
    errors = []
    for unit in (1, 10_000):
        con.execute("BEGIN")
        con.execute(f"CREATE TABLE survey AS SELECT i AS y, 1 AS w, {replicates.format(unit)} FROM range(900) t(i)")
        request = Request(income="y", weight="w", replicates="r*")
        request.resolve(con, [])
        data = Data(con, request)
        errors.append(value(con, "SELECT se FROM svy_gini(people, income, design)"))
        assert any("times the weights" in text for text in audit.cautions(data, [])) == (unit > 1)
        con.execute("ROLLBACK")
    assert errors[0] == pytest.approx(errors[1])


@pytest.mark.parametrize(
    ("income", "options", "said", "unsaid"),
    [
        (
            "if(year = 1980, least(x, 30000), x)",
            {},
            "Gini index cannot be compared.*top-coded.* 30,000 in 1980",
            "rose",
        ),
        (
            "least(x, if(year = 1980, 30000, 40000))",
            {"household_size": "size"},
            "cannot be compared",
            "Gini index rose",
        ),
        ("least(if(year = 1980, x, x * x / 25000), 40000)", {}, "Gini index rose.*top-coded", "cannot be compared"),
        ("5000 * round(x / 5000) + (i % 1000 = 999)::INT", {}, "heaped.*12.5% in 1980", "rose|fell"),
        ("x - x % 160", {}, "no clear change", "heaped|top-coded"),
    ],
)
def test_heaps_and_top_codes_are_noticed(con, income, options, said, unsaid):
    text = found(con, f"SELECT 1980 + i // 1000 AS year, 1 + i % 3 AS size, {income} AS y", by=("year",), **options)
    assert re.search(said, text)
    assert not re.search(unsaid, text)
