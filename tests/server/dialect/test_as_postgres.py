"""Under the name postgres, a query gives PostgreSQL's answer or an error.

cases/answers.json holds what PostgreSQL 15 gave. To record it again, run these tests with DUCKSTRATA_RECORD=1.
"""

import json
import os
import random
from pathlib import Path

import generated
import pytest
from comparing import answer, differences

CASES = Path(__file__).with_name("cases")
ANSWERS = json.loads((CASES / "answers.json").read_text("utf-8"))
EVERYDAY, RARE = (
    [line for line in (CASES / f"{name}.sql").read_text("utf-8").splitlines() if not line.startswith("--")]
    for name in ("everyday", "rare")
)


@pytest.mark.parametrize("line", EVERYDAY, ids=range(len(EVERYDAY)))
def test_everyday_queries_give_postgresqls_rows_and_names(ours, line):
    found = answer(ours, line)
    assert differences(found, ANSWERS[line]) == []
    assert found["names"] == ANSWERS[line]["names"]


@pytest.mark.parametrize("line", RARE, ids=range(len(RARE)))
def test_rare_queries_never_give_other_rows(ours, line):
    found = answer(ours, line)
    assert found.get("state", "XX000") != "XX000" or differences(found, ANSWERS[line]) == []


@pytest.mark.integration
def test_the_recorded_answers_are_postgresqls(theirs):
    found = {line: answer(theirs, line) for line in EVERYDAY + RARE}
    if os.environ.get("DUCKSTRATA_RECORD"):
        lines = (f"{json.dumps(line)}: {json.dumps(given)}" for line, given in found.items())
        (CASES / "answers.json").write_text("{\n" + ",\n".join(lines) + "\n}\n", "utf-8")
    assert [line for line in found if differences(found[line], ANSWERS[line])] == []


@pytest.mark.integration
def test_generated_queries_give_equal_rows_or_our_error(ours, theirs):
    rng, wrong, refused, answered = random.Random(int(os.environ.get("DUCKSTRATA_SEED", 0))), [], [], 0
    for line in (generated.query(rng) for _ in range(600)):
        found, expected = answer(ours, line), answer(theirs, line)
        answered += "rows" in expected
        if "rows" in expected and found.get("state", "XX000") != "XX000":
            refused.append((line, found["error"]))
        # Where PostgreSQL has no such function or operator, as for round(float, 2), DuckDB's may answer.
        elif expected.get("state") != "42883" and (faults := differences(found, expected)):
            wrong.append((line, faults))
    assert wrong == []
    assert answered > 400
    assert len(refused) < answered / 50, refused


def test_times_across_a_change_of_the_clocks(ours):
    """The answers are PostgreSQL 15's."""
    ours.execute("SET TIME ZONE 'America/New_York'")
    hours = "extract(epoch FROM timestamptz '2014-04-01' - timestamptz '2014-03-01') / 3600"
    days = "generate_series(date '2014-03-08', date '2014-03-08', interval '1 day') g"
    assert ours.execute(f"SELECT {hours}, extract(epoch FROM g) FROM {days}").fetchall() == [(743, 1394254800)]
