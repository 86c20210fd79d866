"""Calls that are valid, and so must keep their result, but are probably not what was meant.

These rules look only at how a call is written. Each engine finds what was typed, and reports the warning its own way.
"""

import re

from duckstrata._functions.model import Column, Function, Option
from duckstrata._kernels.base.control import InputError

LIKE_A_WEIGHT = r"(?i)^(wt?|\w*_wt?|\w*(weight|wgt|wght)\w*)$"
"""Names that weights have. Python and DuckDB read this pattern alike."""
_CONDITIONS = ("domain", "subgroup", "later", "exposed")


def option_at_risk(function: Function) -> Option | None:
    """The option that a number typed in the weight's place was probably meant for."""
    weighted = any(column.name == "weight" for column in function.columns)
    return next((option for option in function.options if weighted and option.is_number and not option.of_design), None)


def column_at_risk(function: Function) -> Column | None:
    """The column that takes a weight given as in ``gini(income, weight)``, and would accept any number."""
    names = [column.name for column in function.columns]
    before = function.columns[names.index("weight") - 1] if "weight" in names[1:] else None
    return before if before and (before.type == "label" or before.name == "ranked_by") else None


def _next_number(function: Function, option: Option) -> Option | None:
    """The option after this one, if it is a number that is no part of a design."""
    later = function.options[function.options.index(option) + 1 :]
    if later and later[0].is_number and not later[0].of_design:
        return later[0]
    return None


def option_as_weight(function: Function, weight: float, given: str | None) -> str | None:
    """The warning for a weight that was typed as a number. ``given`` is the text of the option at risk."""
    option = option_at_risk(function)
    text = f"{weight:.15g}"
    if option is None or weight == 1:
        return None
    meant = f"{option.name} := {text}"
    try:
        option.parse(text)
        if option.parse(given) != option.default:  # as in income_share(y, 0.5, 0.9), where both have moved up
            following = _next_number(function, option)
            if following is None or not weight < 1:
                return None
            following.parse(given)
            meant += f", {following.name} := {given}"
    except InputError:  # the numbers would not be valid as those options
        return None
    return (
        f"{function.name}: {text} was read as the weight of every row. If it is meant as {option.name}, write "
        f"{meant}. The arguments are {function.signature}"
    )


def weight_as_column(function: Function, typed: str, weight: str) -> str | None:
    """The warning for what was typed for the column at risk, if that is named like a weight and no weight is given."""
    column = column_at_risk(function)
    if column is None or not re.match(LIKE_A_WEIGHT, typed) or weight != "1":
        return None
    return (
        f"{function.name}: {typed} was read as {column.name}, and the rows are unweighted. If it is the weight, write "
        f"weight := {typed}. The arguments are {function.signature}"
    )


def is_suspect(function: Function, column: Column) -> bool:
    """Whether an argument that lost its name can land in this column unnoticed."""
    return column.type in ("number", "label") and column.name != function.columns[0].name and column.name[0] != "_"


def like_a_lost_name(function: Function) -> str:
    """A pattern that every text of which `lost_name` warns contains. Python and DuckDB read it alike."""
    names = "|".join(function.options_and_weight)
    return rf'(?i)\b({names})"?( AS [^=;]*)? = |list_value\('


def lost_name(function: Function, column: str, typed: str) -> str | None:
    """The warning for what was ``typed`` for a column, if that looks like an argument whose name did not count."""
    # DuckDB's text of an argument shows the casts that it added.
    typed = re.sub(r"CAST\((\S+) AS \w+(?:\([\d, ]+\))?\)", r"\1", typed)
    comparison = re.match(r'\(?"?(\w+)"? = ', typed)
    if comparison and (name := comparison[1].lower()) in function.options_and_weight:
        value = typed.partition(" = ")[2].removesuffix(")" if typed.startswith("(") else "")
        # A condition is a fair domain or subgroup, as in domain := stratum = 3.
        repeats_the_name = value.strip('"').lower() == name
        names_a_weight = name == "weight" and not value[0].isdigit()
        if column not in _CONDITIONS or repeats_the_name or names_a_weight:
            return (
                f"{function.name}: = compares two values, so {name} = {value} is true or false, and was read as "
                f"{column}. To name an argument, write {name} := {value}"
            )
    is_list = typed.startswith("list_value(")
    if is_list and column in ("stratum", "psu") and "calibration" in function.options_and_weight:
        return (
            f"{function.name}: a list was read as {column}. DuckDB drops the name of an argument that holds "
            "*COLUMNS(...), as in calibration := [*COLUMNS(...)]: use duckstrata.sql, or make the list in a subquery. "
            f"For a {column} of several columns, write (a, b)"
        )
    return None


def known_bounds(function: Function, place: str, typed: str) -> str | None:
    """The warning for what was ``typed`` as a domain, a grouping or a filter, if it uses `assign_quantiles`' column."""
    if not re.search(r"(?i)\bquantile_group\b", typed):
        return None
    return (
        f"{function.name}: quantile_group in {place} takes the groups' bounds as known, so errors can be a quarter of "
        "the truth. For the groups' means and shares use svy_quantile_groups, and for anything else resample"
    )
