"""The private macros that the macros of all functions call.

Each is written here as ``name(parameters) AS body``, and created as ``__duckstrata_name``. Several such definitions,
separated by commas, are overloads of one macro. Parameters start with two underscores, to keep clear of users' columns.
"""

from duckstrata._engines.duck import design_macros
from duckstrata._functions.design import CALIBRATION
from duckstrata._functions.likely_mistakes import LIKE_A_WEIGHT
from duckstrata._sql import literal

# The Python functions that these macros call. `connection.install` registers them.
WARN_OF_MISTAKE = "__duckstrata_slip"
PACK = "__duckstrata_pack"
REFUSE = "__duckstrata_refuse"

# Both fail the query where __when holds. Elsewhere `error` is NULL, and `true_unless` is true.
# DuckDB's own error() is volatile. A call that held it could not be used by its alias, nor joined by a hash.
# The planner also works out branches that no row takes. A NULL message spares it the call to Python.
_ERRORS = (
    f"error(__when, __message) AS CASE WHEN {REFUSE}(CASE WHEN __when THEN __message END) THEN NULL END",
    f"true_unless(__when, __message) AS coalesce({REFUSE}(CASE WHEN __when THEN __message END), true)",
)

_CASTS = (
    # A FLOAT goes through its text, so that 1.9 becomes the DOUBLE 1.9 and not 1.899999976.
    "number(__x) AS CASE WHEN typeof(__x) = 'FLOAT' THEN __x::VARCHAR::DOUBLE ELSE __x::DOUBLE END",
    "numbers(__x) AS CASE WHEN typeof(__x) LIKE 'FLOAT[%' THEN __x::VARCHAR[]::DOUBLE[] ELSE __x::DOUBLE[] END",
    # Text is slow to make and to collect, so labels that are whole numbers travel as they are.
    "typed_label(__x BIGINT) AS __x, (__x) AS __x::VARCHAR",
    # Replicate weights travel packed. A list of whole numbers needs no cast on the way.
    f"""pack_any(__x) AS CASE WHEN typeof(__x) <> '"NULL"' THEN {PACK}(__x::DOUBLE[]) END""",
    f"typed_packed(__x INTEGER[]) AS {PACK}(__x), (__x) AS {PACK}(__x::DOUBLE[])",
    # An alias or an outer query's column has no type yet when an overload is chosen, and fits any that names one.
    # So `label` and `packed` get their argument twice. The first copy only chooses the overload: a value without a type
    # fits the STRUCT, which nothing else does, and goes the general way. The rest go on to the typed macros above.
    "label(__x STRUCT(__unknown BOOLEAN), __y) AS __y::VARCHAR, (__x, __y) AS __duckstrata_typed_label(__y)",
    "packed(__x STRUCT(__unknown BOOLEAN), __y) AS __duckstrata_pack_any(__y), (__x, __y) AS "
    "__duckstrata_typed_packed(__y)",
)

_LIST_ARGUMENTS = (
    # `calibration` as a list of numbers. The pattern matches NULL, and any list but one of VARCHAR or ENUM.
    # Those are accepted if every item that is not NULL is a number.
    f"""margins(__name, __x) AS CASE WHEN regexp_matches(typeof(__x), '^"NULL"$|^[^VE].*\\]$') THEN __x::DOUBLE[]
            WHEN __x IS NULL OR list_count(TRY_CAST(__x AS DOUBLE[])) = list_count(TRY_CAST(__x AS VARCHAR[]))
            THEN TRY_CAST(__x AS DOUBLE[])
            ELSE __duckstrata_error(__x IS NOT NULL, __name || {literal(": " + CALIBRATION)}) END""",
    # `by` as a list of names. It may be given as one name.
    "keys(__by) AS if(typeof(__by) = 'VARCHAR', [__by::VARCHAR], TRY_CAST(__by AS VARCHAR[]))",
)

# Each is true, and passes what was typed to the rule of the same name in `likely_mistakes`, which may warn.
# In a macro, alias() gives an argument's own text.
_WARNINGS = (
    # No row takes this branch. The planner works it out all the same, once, if the weight is a constant.
    f"option_as_weight(__name, __weight, __option) AS CASE WHEN alias(__weight) = '' THEN {WARN_OF_MISTAKE}(__name, "
    "'option_as_weight', __duckstrata_number(__weight), coalesce(__option::VARCHAR, ''), "
    "__duckstrata_source()) ELSE true END",
    # DuckDB may work these out for each vector of rows. A NULL name spares it the call to Python.
    f"lost_name(__name, __is_suspicious, __columns, __texts) AS {WARN_OF_MISTAKE}(CASE WHEN __is_suspicious "
    "THEN __name END, 'lost_name', __columns, __texts, __duckstrata_source()) IS NOT false",
    f"known_bounds(__name, __text) AS {WARN_OF_MISTAKE}(CASE WHEN contains(lower(__text), 'quantile_group') "
    "THEN __name END, 'known_bounds', 'domain', __text, __duckstrata_source()) IS NOT false",
    "weight_as_column(__name, __column, __weight) AS CASE WHEN any_value(alias(__weight)) = '1' AND "
    f"regexp_matches(any_value(alias(__column)), {literal(LIKE_A_WEIGHT)}) THEN {WARN_OF_MISTAKE}(__name, "
    "'weight_as_column', any_value(alias(__column)), '1', __duckstrata_source()) ELSE true END",
)


def _groups() -> str:
    """A query for the aggregate ``__call`` on ``__source``, grouped by the names in ``__by``, as ``__result``.

    COLUMNS reports a misspelt name but cannot be empty, hence the constant ``__key``. A COLUMNS in the call itself
    makes several results, of which only one could be shown, so that is an error.
    """
    several = "COLUMNS(...) matches several columns, but the table form takes one; use the aggregate form, or UNPIVOT"
    groups = (
        "SELECT COLUMNS(list_append(__by, '__key')), __call AS \"__result\\0\" "
        "FROM (SELECT *, 1 AS __key FROM query_table(__source)) GROUP BY ALL"
    )
    return (
        "FROM (SELECT COLUMNS(list_append(__by, '__key')), "
        f"COLUMNS(lambda __c: __c ^@ '__result' AND __c <> '__result__key') AS __result FROM ({groups})) "
        "WHERE CASE WHEN contains(typeof(struct_pack(*COLUMNS('^__result'))), '__result_1') "
        f"THEN error(__name || ': {several}') ELSE true END"
    )


def _table_form(shape: str) -> str:
    """A query for an aggregate's table form: each group's keys, and its result of this shape spread into columns.

    COLUMNS gives the keys in the source's order. To have them in the order of ``by``, the outer query is built as text.
    """
    groups = "FROM __duckstrata_groups(__name, __source, __by, __call)"
    keys = """array_to_string(['__groups."' || replace(__each, '"', '""') || '", ' FOR __each IN __by], '')"""
    if shape == "list":
        rows = (
            "(SELECT *, unnest(__result) AS __row, generate_subscripts(__result, 1) AS __place FROM __groups) __groups"
        )
        select = f"unnest(__row) FROM {rows}"
        order = "__place"
    else:
        # With no rows and no keys there is still one result, as for any aggregate.
        groups = f"FROM ({groups}) FULL JOIN (SELECT 1 AS __key WHERE len(__by) = 0) USING (__key)"
        value = "unnest(__result)" if shape == "record" else "__result AS ' || __name || '"
        select = f"{value} FROM __groups"
        order = "__key"
    return f"WITH __groups AS ({groups}) FROM query('SELECT ' || {keys} || '{select} ORDER BY ' || {keys} || '{order}')"


def create_macro(name: str, temporary: bool) -> str:
    """The start of a statement that defines a macro. A temporary one leaves the user's database file untouched."""
    if temporary:
        return f"CREATE OR REPLACE TEMP MACRO {name}"
    return f"CREATE OR REPLACE MACRO {name}"


def helpers(stop: str, temporary: bool = True) -> list[str]:
    """The statements that define the private macros. ``stop`` is SQL for the number from `cancel.source`."""
    definitions = [
        f"source() AS {stop}",
        *_ERRORS,
        *_CASTS,
        *design_macros.HELPERS,
        *_LIST_ARGUMENTS,
        *_WARNINGS,
        f"groups(__name, __source, __by, __call) AS TABLE {_groups()}",
    ]
    for shape in ("number", "record", "list"):
        definitions.append(f"{shape}_table(__name, __source, __by, __call) AS TABLE {_table_form(shape)}")
    return [create_macro("__duckstrata_", temporary) + definition for definition in definitions]
