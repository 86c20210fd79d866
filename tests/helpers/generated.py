"""Random queries on the table of tests/server/dialect/cases, from a small grammar."""

import re

GRAMMAR = {
    "int": ["n", "id", "7", "-3", "2", "n::bigint", "id::smallint", "length(s)", "(dt - date '2013-12-01')", "b::int"],
    "numeric": [
        "d",
        "2.5",
        "0.1",
        "1e2",
        "n::numeric",
        "x::numeric",
        "extract(year from dt)",
        "extract(second from ts)",
    ],
    "float": ["x", "2.5::float", "n::float8", "0.1::real", "date_part('month', dt)"],
    "number": ["<int>", "<int>", "<numeric>", "<float>"],
    "exact": ["<int>", "<numeric>", "(<exact> <sign> <exact>)", "(<exact> / <exact>)"],
    "sign": ["+", "-", "*", "/"],
    "value": [
        *("<number>", "<number>", "(<value> <sign> <number>)", "(<value> <sign> <value>)", "(<exact> % <int>)"),
        *("round(<value>)", "floor(<value>)", "ceil(<value>)", "trunc(<value>)", "abs(<value>)", "sign(<value>)"),
        *("round(<exact>, 2)", "round((<value>)::numeric, 1)", "trunc(<exact>, 1)", "div(<exact>, <exact>)"),
        *("(<value>)::int", "(<value>)::numeric", "(<value>)::numeric(14, 2)", "(<value>)::float"),
        *("coalesce(<value>, <number>)", "greatest(<value>, <number>)", "nullif(<int>, 2)", "sqrt(abs(<value>))"),
        *("case when <test> then <value> else <number> end", "width_bucket(<exact>, 0, 10, 4)"),
    ],
    "compare": ["<", "<=", "=", "<>", ">"],
    "pattern": ["'N%'", "'%o%'", r"'%\_%'", r"'%\%'", "'_ou%'", "'%h'", "'%(r|u)t_'", "'.o%'"],
    "regex": ["'o.'", "'^[A-Z]'", "'(r|u)t'", r"'\d+'", "'h$'"],
    "text": [
        *("s", "upper(s)", "(s || <int>)", "concat(s, b, x)", "substring(s, <int>, 3)", "substring(s from <regex>)"),
        *("regexp_replace(s, <regex>, '-')", "to_char(<moment>, <picture>)", "x::text", "left(s, <int>::int)"),
        *("to_char(<exact>, 'FM9,999,990.00')", "to_char(<int>, '990')"),
    ],
    "picture": ["'YYYY-MM-DD'", "'Mon YY'", "'FMDay HH24:MI'", "'IYYY-IW'", "'Q'"],
    "unit": ["'day'", "'week'", "'month'", "'quarter'", "'year'"],
    "moment": [
        *(
            "dt",
            "ts",
            "tz",
            "date_trunc(<unit>, <moment>)",
            "(<moment> + interval '1 month')",
            "(dt + id)",
            "(<moment>)::date",
        ),
        *("(tz at time zone 'Asia/Tokyo')", "to_date('2014-02-03', 'YYYY-MM-DD')", "(ts - id * interval '36 hours')"),
    ],
    "field": ["year", "month", "dow", "isodow", "doy", "week", "epoch", "quarter"],
    "test": [
        *("<value> <compare> <value>", "<value> <compare> <?number>", "<?number> <compare> <value>", "b", "n is null"),
        *(
            "<value> <compare> <?number> * <numeric>",
            "<value> between <?number> and <?number>",
            "<int> in (<?number>, 2)",
        ),
        *("s like <pattern>", "s not ilike <pattern>", "s similar to <pattern>", "s ~ <regex>", "s !~* <regex>"),
        *("<moment> <compare> <?moment>", "<moment> <compare> '2014-01-05 12:00+02'", "n = any(<?list>)"),
    ],
    "total": [
        "sum(<value>)",
        "sum(<int>)",
        "avg(<value>)",
        "count(*)",
        "max(<value>)",
        "count(*) filter (where <test>)",
    ],
    "way": ["", " desc", " desc nulls last", " nulls first"],
    "query": [
        *("select <value>, <value> from t order by id", "select <text>, <moment> from t order by id"),
        *("select id from t where <test> order by id", "select id from t where <test> or <test> order by id"),
        *(
            "select <total> / <total>, round(<total>) from t",
            "select extract(<field> from <moment>) / 2 from t order by id",
        ),
        *(
            "select id from t order by x<way>, id",
            "select id, rank() over (order by <int> + 0<way>) from t order by id",
        ),
        *(
            "select v / 2, round(v) from (select <total> as v from t) q",
            "select <int> / 2 as k, <total> from t group by 1 order by 1<way>",
        ),
    ],
}
PARAMETERS = {
    "number": ["2", "7", "0.6", "2.5", "-1"],
    "moment": ["2014-01-05", "2014-03-31T01:00:00Z"],
    "list": ["{7,2}"],
}


def query(rng):
    """A line as `comparing.answer` takes it."""
    parameters = []

    def expand(text, depth):
        def one(found):
            if found[1]:
                parameters.append(rng.choice(PARAMETERS[found[2]]))
                return f"${len(parameters)}"
            return expand(
                rng.choice(GRAMMAR[found[2]][: 2 if depth > 3 and found[2] in ("value", "exact", "moment") else None]),
                depth + 1,
            )

        return re.sub(r"<(\??)([a-z]+)>", one, text)

    return f"{expand('<query>', 0)} -- {' '.join(parameters)}"
