"""Pieces of PostgreSQL's functions and casts, which the dialect's rules call."""

import re
from decimal import ROUND_HALF_UP, Context, Decimal

from duckstrata._server.postgres.values import FLOAT_TEXT

_NUMBER_PICTURE = re.compile(
    r"(?P<trim>FM)?(?P<before>[$ ]*)(?P<whole>[90,G]*)(?:(?P<point>[.D])(?P<part>[90]*))?(?P<after>[% ]*)"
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
"""Those of PostgreSQL 15 that need quotes as a name."""

MACROS = {
    # Fifteen digits, as PostgreSQL keeps of a float that becomes a numeric. That also drops the noise of our
    # arithmetic.
    "snap(__x)": "CASE WHEN abs(__x) < 1e15 THEN printf('%.15g', __x::DOUBLE)::DOUBLE ELSE __x END",
    "float_text(__x)": FLOAT_TEXT.format("__x"),
    "integer_text(__x)": r"CASE WHEN NOT regexp_full_match(__x::VARCHAR, '\s*[-+]?\d+\s*') THEN "
    """error('invalid input syntax for type integer: "' || __x || '"') ELSE __x::VARCHAR END""",
    "without_zone(__x)": r"regexp_replace(__x::VARCHAR, '(:\d\d(\.\d+)?) ?(Z|[-+]\d\d?(:?\d\d)*)$', '\1')",
    "array_item(__x)": r"""CASE WHEN __x IS NULL THEN 'NULL' WHEN regexp_full_match(__x::VARCHAR, """
    r"""'[^\s{}",\\]+') THEN """
    r"""__x::VARCHAR ELSE '"' || regexp_replace(__x::VARCHAR, '["\\]', '\\\0', 'g') || '"' END""",
    "positive(__x)": "CASE WHEN __x <= 0 THEN error('cannot take logarithm of zero or a negative number') ELSE __x END",
    "not_negative(__x, __message)": "CASE WHEN __x < 0 THEN error(__message) ELSE __x END",
    "in_range(__x)": "CASE WHEN NOT isfinite(__x) THEN error('the result is undefined or out of range') ELSE __x END",
    "substring_from(__text, __start, __count)": "substring(__text, greatest(__start, 1), greatest(CASE WHEN "
    "__count < 0 THEN error('negative substring length not allowed') ELSE __count END + least(__start, 1) - 1, 0)) || "
    "CASE WHEN __start + __count IS NOT NULL THEN '' END",
    "width_bucket(__x, __low, __high, __count)": "CASE WHEN __count <= 0 OR __low = __high THEN "
    "error('width_bucket needs a positive count and two different bounds') WHEN __x + __low + __high + __count IS "
    "NOT NULL THEN "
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
    return bool(_NUMBER_PICTURE.fullmatch(picture.upper()) and re.search("[90]", picture))


def number_text(number: str, picture: str) -> str:
    """to_char of a number, for a picture of 9s and 0s with thousands and a point."""
    parts = _NUMBER_PICTURE.fullmatch(picture.upper())
    if not parts or not Decimal(number).is_finite():
        raise ValueError(f"to_char cannot write {number} as {picture!r}")
    whole = parts["whole"].replace("G", ",")
    part = parts["part"] or ""
    point = "." if parts["point"] else ""
    value = Decimal(number).quantize(Decimal(10) ** -len(part), ROUND_HALF_UP, Context(1000))
    digits, _, decimals = f"{value.copy_abs():f}".partition(".")
    places = whole.replace(",", "")
    digits = (digits.lstrip("0") if part else digits).zfill(len(places.lstrip("9")))
    sign = "-" if value < 0 else "" if parts["trim"] else " "
    if len(digits) > len(places):
        return parts["before"] + sign + re.sub("[90]", "#", whole + point + part) + parts["after"]
    written = ""
    for mark in reversed(whole):
        if digits:
            written, digits = ("," + written, digits) if mark == "," else (digits[-1] + written, digits[:-1])
    if parts["trim"]:
        kept = decimals.rstrip("0").ljust(len(part.rstrip("9")), "0")
        return parts["before"] + sign + (written or ("0" if not kept else "")) + point + kept + parts["after"]
    return parts["before"] + (sign + written).rjust(len(whole) + 1) + point + decimals + parts["after"]
