"""Ask a query of our server and of PostgreSQL in the same way, and compare the answers."""

import math
import re


def answer(pg, line):
    """The column names and rows as text, or the error. After " -- " come the parameters, sent untyped."""
    sql, _, parameters = line.partition(" -- ")
    result = pg.pgconn.exec_params(sql.encode(), [word.encode() for word in parameters.split()])
    if result.error_message:
        return {"error": result.error_message.decode().splitlines()[0], "state": result.error_field(ord("C")).decode()}
    columns = range(result.nfields)
    rows = [[result.get_value(row, column) for column in columns] for row in range(result.ntuples)]
    return {
        "names": [result.fname(column).decode() for column in columns],
        "rows": [[None if cell is None else cell.decode() for cell in row] for row in rows],
    }


def _same(ours, theirs):
    """Numbers agree to twelve digits: a numeric that is not exact is a DOUBLE here."""
    try:
        return math.isclose(float(ours), float(theirs), rel_tol=1e-12, abs_tol=1e-12) or ours == theirs
    except (TypeError, ValueError):
        return (ours and re.sub(r"\+00$", "", ours)) == (theirs and re.sub(r"\+00$", "", theirs))


def differences(ours, theirs):
    """The pairs of cells that differ, or the whole answers if their shapes do."""
    if "error" in ours or "error" in theirs or list(map(len, ours["rows"])) != list(map(len, theirs["rows"])):
        return [] if "error" in ours and "error" in theirs else [(ours, theirs)]
    pairs = (pair for a, b in zip(ours["rows"], theirs["rows"], strict=True) for pair in zip(a, b, strict=True))
    return [(a, b) for a, b in pairs if not _same(a, b)]
