"""A declaration in words, for the reference and for the command line's help."""

from duckstrata._functions.model import Column, Function, Option


def argument_doc(argument: Column | Option) -> str:
    return f"{argument.doc} Must be {argument.valid}." if isinstance(argument, Option) else argument.doc


def returns(function: Function) -> str:
    if function.keeps_rows:
        return "Returns the source's rows and columns, with"
    shapes = {"number": f"a {function.result.sql_type}", "record": "a record", "list": "a list of records"}
    return "Returns " + ("a table" if function.kind == "table" else shapes[function.result.shape])
