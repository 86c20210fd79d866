"""Macros and a Python function that do what PostgreSQL's functions and casts do, for translated queries to call.

In a macro's body, ``pg.`` stands for the schema that holds these macros.
"""

import re
from decimal import ROUND_HALF_UP, Context, Decimal

from duckstrata._server.postgres.values import FLOAT_TEXT

# A number format of to_char, such as FM$999,990.00. A 9 is a digit that is left out if it is a needless zero.
_NUMBER_PICTURE = re.compile(
    r"(?P<trim>FM)?(?P<before>[$ ]*)(?P<whole>[90,G]*)(?:(?P<point>[.D])(?P<fraction>[90]*))?(?P<after>[% ]*)"
)
_KEYWORDS = """
all analyse analyze and any array as asc asymmetric authorization between bigint binary bit boolean both case
cast char character check coalesce collate collation column concurrently constraint create cross current_catalog
current_date current_role current_schema current_time current_timestamp current_user dec decimal default
deferrable desc distinct do else end except exists extract false fetch float for foreign freeze from full grant
greatest group grouping having ilike in initially inner inout int integer intersect interval into is isnull join
lateral leading least left like limit localtime localtimestamp national natural nchar none normalize not notnull
null nullif numeric offset on only or order out outer overlaps overlay placing position precision primary real
references returning right row select session_user setof similar smallint some substring symmetric table
tablesample then time timestamp to trailing treat trim true union unique user using values varchar variadic
verbose when where window with xmlattributes xmlconcat xmlelement xmlexists xmlforest xmlnamespaces xmlparse
xmlpi xmlroot xmlserialize xmltable
"""
"""The keywords of PostgreSQL 15 that need quotes when they are used as a name."""
_AMPLE_PRECISION = 1000  # so that rounding to a picture's places never runs out of digits

MACROS = {
    # Rounds to the fifteen significant digits that PostgreSQL keeps of a float that becomes a numeric. That also drops
    # the noise of floating-point arithmetic.
    "snap(__x)": "CASE WHEN abs(__x) < 1e15 THEN printf('%.15g', __x::DOUBLE)::DOUBLE ELSE __x END",
    "float_text(__x)": FLOAT_TEXT.format("__x"),
    "integer_text(__x)": r"CASE WHEN NOT regexp_full_match(__x::VARCHAR, '\s*[-+]?\d+\s*') THEN "
    """error('invalid input syntax for type integer: "' || __x || '"') ELSE __x::VARCHAR END""",
    "without_zone(__x)": r"regexp_replace(__x::VARCHAR, '(:\d\d(\.\d+)?) ?(Z|[-+]\d\d?(:?\d\d)*)$', '\1')",
    "array_item(__x)": "CASE WHEN __x IS NULL THEN 'NULL' "
    r"""WHEN regexp_full_match(__x::VARCHAR, '[^\s{}",\\]+') THEN __x::VARCHAR """
    r"""ELSE '"' || regexp_replace(__x::VARCHAR, '["\\]', '\\\0', 'g') || '"' END""",
    "positive(__x)": "CASE WHEN __x <= 0 THEN error('cannot take logarithm of zero or a negative number') ELSE __x END",
    "not_negative(__x, __message)": "CASE WHEN __x < 0 THEN error(__message) ELSE __x END",
    "in_range(__x)": "CASE WHEN NOT isfinite(__x) THEN error('the result is undefined or out of range') ELSE __x END",
    "substring_from(__text, __start, __count)": "substring(__text, greatest(__start, 1), greatest(CASE WHEN "
    "__count < 0 THEN error('negative substring length not allowed') ELSE __count END + least(__start, 1) - 1, 0)) || "
    "CASE WHEN __start + __count IS NOT NULL THEN '' END",
    "width_bucket(__x, __low, __high, __count)": "CASE WHEN __count <= 0 OR __low = __high THEN "
    "error('width_bucket needs a positive count and two different bounds') "
    "WHEN __x + __low + __high + __count IS NOT NULL THEN "
    "least(greatest(floor(pg.snap(__count::DOUBLE * (__x - __low)::DOUBLE / (__high - __low))) + 1, 0), __count + 1) "
    "END::INTEGER",
    "quote_ident(__name)": "if(regexp_full_match(__name, '[a-z_][a-z0-9_]*') "
    f"AND NOT list_contains({_KEYWORDS.split()}, __name), __name, "
    """'"' || replace(__name, '"', '""') || '"')""",
    "quote_literal(__x)": "'''' || replace(__x::VARCHAR, '''', '''''') || ''''",
    "parse_ident(__name)": """[if(__p[1] = '"', replace(__p[2:-2], '""', '"'), lower(__p)) """
    r"""FOR __p IN regexp_extract_all(__name, '("[^"]*")+|[^.\s]+')]""",
    "initcap(__text)": r"array_to_string([upper(__w[1]) || __w[2:] FOR __w IN "
    r"regexp_extract_all(lower(__text), '(?s)[\pL\pN]+|.')], '')",
}


def is_number_picture(picture: str) -> bool:
    """Whether `number_text` can write numbers in this format of to_char."""
    return bool(_NUMBER_PICTURE.fullmatch(picture.upper()) and re.search("[90]", picture))


def number_text(number: str, picture: str) -> str:
    """to_char of a number, for a picture of 9s and 0s with thousands and a point."""
    parts = _NUMBER_PICTURE.fullmatch(picture.upper())
    if not parts or not Decimal(number).is_finite():
        raise ValueError(f"to_char cannot write {number} as {picture!r}")
    whole_picture = parts["whole"].replace("G", ",")
    fraction_picture = parts["fraction"] or ""
    point = "." if parts["point"] else ""
    last_place = Decimal(10) ** -len(fraction_picture)
    value = Decimal(number).quantize(last_place, ROUND_HALF_UP, Context(_AMPLE_PRECISION))

    digits, _, decimals = f"{value.copy_abs():f}".partition(".")
    if fraction_picture:
        digits = digits.lstrip("0")
    places = whole_picture.replace(",", "")
    digits = digits.zfill(len(places.lstrip("9")))  # every place from the first 0 onwards is written

    if value < 0:
        sign = "-"
    elif parts["trim"]:
        sign = ""
    else:
        sign = " "

    whole = _with_commas(digits, whole_picture)
    if len(digits) > len(places):
        text = sign + re.sub("[90]", "#", whole_picture + point + fraction_picture)
    elif parts["trim"]:
        decimals = decimals.rstrip("0").ljust(len(fraction_picture.rstrip("9")), "0")
        if not whole and not decimals:
            whole = "0"
        text = sign + whole + point + decimals
    else:
        text = (sign + whole).rjust(len(whole_picture) + 1) + point + decimals
    return parts["before"] + text + parts["after"]


def _with_commas(digits: str, picture: str) -> str:
    """The digits of a whole number, laid into a picture such as 999,999 from the right."""
    text = ""
    for mark in reversed(picture):
        if not digits:
            break
        if mark == ",":
            text = "," + text
        else:
            text = digits[-1] + text
            digits = digits[:-1]
    return text
