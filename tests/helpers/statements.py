"""Random statements with an aggregate written as {f}, so that one of ours can be set against DuckDB's own."""

import random

TABLES = """
CREATE TABLE t AS SELECT i AS id, nullif(['a', 'b', 'c'][1 + i % 3], 'c') AS g, 2012 + i % 2 AS year,
    nullif(i * i % 17, 8)::DOUBLE AS x, 20 + i * 7 % 60 AS age,
    make_date(2020 + i % 3, 1 + i % 4, 1) AS d FROM range(18) r(i);
CREATE TABLE nothing AS FROM t LIMIT 0;
CREATE TABLE u AS SELECT * FROM (VALUES ('a', 1, 5.0), ('b', 2, 7.0), ('z', 3, 9.0)) v(g, k, m);
"""
# What stands before SELECT, and what after FROM. Each has the columns of t.
SOURCES = [
    *[("", "t")] * 4,
    ("", "nothing"),
    ("", "main.t"),
    ("", "t AS gini"),
    ("", "t JOIN u USING (g)"),
    ("", "t LEFT JOIN (SELECT k AS id, m FROM u) s USING (id)"),
    ("", "(SELECT * FROM t WHERE id > 2) s"),
    ("", "t, (SELECT 1 AS one) o"),
    ("WITH t AS (SELECT * REPLACE (x + 1 AS x) FROM main.t WHERE id < 12) ", "t"),
    ("WITH t AS (SELECT * FROM main.t WHERE id < 5) ", "main.t"),
    ("WITH palma(id, g, year, x, age, d) AS (SELECT * FROM t) ", "palma"),
    ("", "t /* FROM u, gini(x) */"),
]
VALUES = [
    "x",
    "x",
    "x + age",
    "x * 2 -- twice\n",
    "year",
    "extract(year FROM d)",
    "(age > 40)::INT",
    '"x"',
    "coalesce(x, 0)",
]
VALUES += ["list_sum([x * 2 FOR x IN [age]])", "list_sum(list_transform([x, 1], lambda g: g + 1))", "{'age': x}.age"]
KEYS = ["g", "year", "age // 30", "age >= 65", "extract(year FROM d)", "g IS DISTINCT FROM 'a'", "upper(g)"]
CONDITIONS = [
    "age > 30",
    "g = 'a' OR id > 9",
    "x IS NOT NULL",
    "id < 0",
    "year IN (SELECT 2011 + k FROM u WHERE k = 1)",
]
# Some of these are names of columns too, which then come before the alias.
ALIASES = ["m", "k2", "total", "x", "age", "year", "g", '"My Value"', "gini"]
STARS = ["*", "* EXCLUDE (d)", "COLUMNS('^(id|g)$')", "* RENAME (x AS z)", "* REPLACE (x / {} AS x)"]


class _Writer:
    def __init__(self, seed):
        self.rng = random.Random(seed)
        self.pick = self.rng.choice

    def maybe(self, chance, text):
        return text if self.rng.random() < chance else ""

    def call(self, value=None):
        return (
            "{f}("
            + (value or self.pick(VALUES))
            + ")"
            + self.maybe(0.25, f" FILTER (WHERE {self.pick(CONDITIONS[:4])})")
        )

    def window(self, value=None, keys=KEYS):
        partition = ", ".join(self.rng.sample(keys, self.rng.randrange(min(len(keys), 2) + 1)))
        return f"{self.call(value)} OVER ({partition and 'PARTITION BY ' + partition})"

    def around(self, text):
        return self.pick(
            ["{}", "{}", "{} + 1", "round({}, 3)", "coalesce({}, -1)", "CASE WHEN {} > 5 THEN 1 END"]
        ).replace("{}", text)

    def named(self, items):
        """Some items get an alias, and a later item may use one."""
        names, found = self.rng.sample(ALIASES, len(items)), []
        for item, name in zip(items, names, strict=True):
            found.append(
                self.pick(
                    [
                        item if "{line}" not in item else f"{item} AS {name}",
                        f"{item} AS {name}",
                        f"{item} AS {name}",
                        f"{item} {name}",
                    ]
                )
            )
            if found[-1] != item and self.rng.random() < 0.25:
                found.append(f"{name} IS NULL" + self.maybe(0.5, f" AS again{len(found)}"))
        return found, [name for name in names if any(each.endswith(f" {name}") for each in found)]

    def select(self, items, rest):
        start, source = self.pick(SOURCES)
        where = self.maybe(0.3, f" WHERE {self.pick(CONDITIONS)}")
        listed = self.maybe(0.1, "DISTINCT ") + self.pick([", ", ", ", ", -- a note\n"]).join(items)
        if self.rng.random() < 0.1:
            return f"{start}FROM {source} SELECT {listed}{where}{rest}"
        return f"{start}SELECT {listed} FROM {source}{where}{rest}"

    def by_row(self):
        items, names = self.named(
            [self.pick(["id", *KEYS]), *(self.around(self.window()) for _ in range(self.pick([1, 1, 2])))]
        )
        rest = self.maybe(0.15, f" QUALIFY x > {self.window()}") or self.maybe(
            0.1 * bool(names), f" QUALIFY {names[-1:] and names[-1]} IS NOT NULL"
        )
        if self.rng.random() < 0.3:
            items.insert(0, self.pick(STARS).replace("{}", self.window()))
        if self.rng.random() < 0.15:
            items.append(self.call() + " OVER w" + self.maybe(0.5, " AS named"))
            rest = " WINDOW w AS (PARTITION BY g)" + rest
        return self.select(items, rest)

    def grouped(self):
        keys = self.rng.sample(KEYS, self.rng.randrange(3))
        others = [
            self.around(self.call()),
            *self.rng.sample(["count(*)", "max(age)", self.call()], self.rng.randrange(2)),
        ]
        if self.rng.random() < 0.2:
            others.append("{f}(sum(x)) OVER ()")
        if self.rng.random() < 0.3:
            others.append("{line}")
        mixed = keys + others
        self.rng.shuffle(mixed)
        items, names = self.named(mixed)
        listed = ", ".join(keys)
        aliases = [next((n for n in names if f"{key} AS {n}" in items), key) for key in keys]
        places = ", ".join(str(1 + [each.startswith(key) for each in items].index(True)) for key in keys)
        groupings = [
            "ALL",
            "ALL",
            listed,
            places,
            ", ".join(aliases),
            f"ROLLUP ({listed})",
            f"GROUPING SETS (({listed}), ())",
        ]
        rest = f" GROUP BY {self.pick(groupings)}" if keys else ""
        return self.select(items, rest + self.maybe(0.15, f" HAVING {self.call()} > 3"))

    def pivot(self):
        source = self.pick(
            ["t", "nothing", "(SELECT g, year, x FROM t)", "(SELECT year, d, x, age > 40 AS old FROM t)"]
        )
        on = self.pick(
            ["year", "year IN (2012, 2014)", "year % 2", *(["extract(year FROM d)"] if "g," not in source else [])]
        )
        using = ["{f}(x)", "{f}(x) AS m", "{f}(x) AS m, count(*) AS n", "round({f}(x + 1), 2)", "{f}(x), max(x)"]
        if self.rng.random() < 0.25:
            return f"SELECT * FROM {source} PIVOT ({self.pick(using[:3])} FOR year IN (2012, 2013))"
        return f"PIVOT {source} ON {on} USING {self.pick(using)}" + self.maybe(
            0.3 * ("old" not in source), " GROUP BY g"
        )

    def others(self):
        call, window = self.call("x"), self.window("x")
        key = self.pick(KEYS)
        return self.pick(
            [
                f"SELECT id, (SELECT {call} FROM t b WHERE b.g = a.g) AS m FROM t a",
                f"SELECT id, (SELECT max(v) FROM (SELECT {window} AS v FROM t b WHERE b.id < a.id)) AS m FROM t a",
                f"SELECT {call} AS m FROM t UNION ALL SELECT {window} FROM t",
                f"SELECT id FROM t ORDER BY round({window}, 6), id LIMIT 5",
                f"SELECT id, round({window}, 6) AS m FROM t ORDER BY -m, id LIMIT 5",
                f"SELECT DISTINCT ON (g) g, id, {window} FROM t ORDER BY g, id",
                f"SELECT {key} AS k2, {{f}}(x) OVER (PARTITION BY k2) FROM t",
                f"SELECT id + 1 AS age, x * 2 AS x, {window} AS m FROM t WHERE age > 30",
                "SELECT x * 2 AS z, {f}(z) OVER (PARTITION BY g), row_number() OVER (ORDER BY id) FROM t",
                "SELECT a.id, {f}(b.x) OVER (PARTITION BY a.g) FROM t a JOIN t b ON a.id = b.id + 1",
                f"SELECT unnest([1, 2]) AS n, {window} FROM t",
                "SELECT id, {f}(v) OVER (PARTITION BY id) FROM t, unnest([x, age]) s(v)",
                f"SELECT {key}, {call} FROM t GROUP BY 1 ORDER BY round({call}, 6), 1 LIMIT 2",
                "SELECT g, {f}(max(x)) OVER (), grouping(g) FROM t GROUP BY ROLLUP (g)",
                f"SELECT m: {call}, n: m * 2, {call} IS DISTINCT FROM 3 FROM t",
                f"SELECT g, (SELECT {call} FROM t) - k, {{f}}(m) FILTER (WHERE k > 1) FROM u GROUP BY g, k",
                "SELECT {f}(COLUMNS('^(x|age)$')) FILTER (WHERE id > 3) FROM t",
                "SELECT a, {f}(a.x) OVER () FROM (SELECT {'x': x} AS a FROM t)",
            ]
        )

    def statement(self):
        query = self.pick(
            [self.by_row, self.by_row, self.grouped, self.grouped, self.grouped, self.pivot, self.others]
        )()
        return self.pick(
            ["{}"] * 5 + ["SELECT * FROM ({}) q", "WITH q AS ({}) SELECT * FROM q", "-- first\n{};"]
        ).replace("{}", query)


def statement(seed):
    return _Writer(seed).statement()


def ours(statement):
    return statement.replace("{f}", "weighted_mean").replace("{line}", "fgt(x, 1, weighted_mean(x + 1))")


def duckdbs(statement):
    """With DuckDB's own aggregates alone."""
    rate = "list_avg(list_transform(list(x), lambda v: (v < avg(x + 1))::INTEGER))"
    return statement.replace("{f}", "avg").replace("{line}", rate)
