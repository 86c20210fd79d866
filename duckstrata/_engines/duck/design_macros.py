"""A declared design in SQL: the macro that adds its column, and those that read it in the weight's place.

DuckDB settles ``typeof`` while it plans a query, so a plain weight pays nothing on each row for these tests.
"""

from duckstrata._engines.duck import row_macros
from duckstrata._functions.common import HOW_TO_GET_A_LINE, NO_MEDIAN, USUAL_SHARE
from duckstrata._functions.model import DESIGN_TYPE, UNIT, Function
from duckstrata._sql import literal

_IS_RECORD = "typeof(__weight) ^@ 'STRUCT'"
_NO_LINE = f": line is required; {HOW_TO_GET_A_LINE}"
_BESIDE = ": the weight is a design, so replicates cannot be given too; give it to svy_design"
_MISPLACED = ": a design goes in the place of the weight, and in no other; write weight := design"


def _field(name: str, kind: str) -> str:
    """SQL for one field of the design in ``__weight``.

    A cast picks fields by name, so a design still reads after a tool has reordered them or narrowed their types.
    """
    fields = ", ".join(dict.fromkeys(["weight DOUBLE", f"{name} {kind}"]))
    return f"(__weight::STRUCT({fields})).{name}"


_WEIGHT = _field("weight", "DOUBLE")
_LACKS_MEDIAN = f"__weight IS NOT NULL AND {_field('has_median', 'BOOLEAN')} IS NOT true"
# Private macros, in the form that `helper_macros` describes. Each takes a weight that may be a number or a design.
HELPERS = (
    # The weight as a DOUBLE.
    f"weight(__weight) AS (CASE WHEN {_IS_RECORD} THEN {_WEIGHT} ELSE __weight::DOUBLE END)::DOUBLE",
    f"decimal_weight(__weight) AS (CASE WHEN {_IS_RECORD} THEN {_WEIGHT} "
    "ELSE __duckstrata_number(__weight) END)::DOUBLE",
    # The poverty line: the one given, or else the usual share of a design's median.
    f"""line(__name, __line, __weight, __value) AS CASE WHEN typeof(__line) <> '"NULL"' THEN __value
        WHEN NOT {_IS_RECORD} THEN
            __duckstrata_error(typeof(__line) = '"NULL"' AND NOT {_IS_RECORD}, __name || {literal(_NO_LINE)})
        WHEN {_LACKS_MEDIAN} THEN __duckstrata_error({_LACKS_MEDIAN}, __name || {literal(": " + NO_MEDIAN)})
        ELSE {USUAL_SHARE}::DOUBLE * {_field("median", "DOUBLE")} END""",
    # The replicate weights, packed: the ones given, or else a design's.
    f"""replicates(__name, __given, __weight) AS CASE WHEN NOT {_IS_RECORD} THEN __duckstrata_packed(__given, __given)
        WHEN typeof(__given) <> '"NULL"' THEN
            __duckstrata_error({_IS_RECORD} AND typeof(__given) <> '"NULL"', __name || {literal(_BESIDE)})
        ELSE {_field("replicates", "STRUCT(each TINYINT, words BIGINT[])")} END""",
    f"unit(__weight) AS CASE WHEN {_IS_RECORD} THEN {_field(UNIT, 'BLOB')} END",
    # The distinct facts of a group's rows. This mentions a column of the data, or a weight from an outer query would
    # make it that query's aggregate.
    f"any_facts(__weight, __data) AS list(DISTINCT CASE WHEN {_IS_RECORD} AND typeof(__data) <> '' "
    f"THEN {_field('facts', 'BLOB')} END) FILTER ({_IS_RECORD})",
    # A number is spared that aggregate, which costs a further copy of the collected rows. See `label` in
    # `helper_macros` for the two steps.
    "typed_facts(__weight DOUBLE, __data) AS NULL::BLOB[], (__weight, __data) AS "
    "__duckstrata_any_facts(__weight, __data)",
    "facts(__x STRUCT(__unknown BOOLEAN), __weight, __data) AS __duckstrata_any_facts(__weight, __data), "
    "(__x, __weight, __data) AS __duckstrata_typed_facts(__weight, __data)",
    # An error if any of these types is a design's.
    f"no_design(__name, __types) AS __duckstrata_true_unless(contains(__types, '{UNIT}'), "
    f"__name || {literal(_MISPLACED)})",
)


def body(function: Function, record: str, call: str) -> str:
    """The query of svy_design. ``record`` is the arguments on one row, and ``call`` gives each row's design from those.

    The kernel gives a block's facts on only one of its rows, so the second join spreads them to the rest.
    """
    # The hash keeps 53 bits, which a DOUBLE holds.
    content = "hash(row(*COLUMNS(*))) >> 11 AS __content"
    numbered = f'SELECT *, row_number() OVER () AS __row, {content} FROM query_table("source")'
    parts = "__a.weight, __a.median, __a.has_median, __a.unit, __b.facts, __rows.__given.replicates"
    checked = row_macros.without_clash(function, numbered)
    again = "svy_design: the weight is a design already; to declare its rows anew, give its field weight"
    several = "svy_design: COLUMNS(...) matches several columns; for a list of them, write [*COLUMNS(...)]"
    given = f"""FROM (SELECT *, {record} AS __given FROM ({checked})
        WHERE CASE WHEN contains(typeof("weight"), '{UNIT}') THEN error({literal(again)}) ELSE true END)
        WHERE CASE WHEN contains(typeof(struct_pack(*COLUMNS('^__given'))), '__given_1') THEN error({literal(several)})
        ELSE true END"""
    return f"""
        WITH __rows AS MATERIALIZED ({given}),
        __answers AS MATERIALIZED (SELECT unnest({call}, max_depth := 2) FROM __rows)
        SELECT __rows.* EXCLUDE (__row, __content, __given),
            CASE WHEN __a.block IS NOT NULL THEN row({parts})::{DESIGN_TYPE} END AS design
        FROM __rows LEFT JOIN __answers __a ON __a.__row = __rows.__row
        LEFT JOIN (FROM __answers __f WHERE __f.facts IS NOT NULL) __b ON __b.block = __a.block ORDER BY __rows.__row"""
