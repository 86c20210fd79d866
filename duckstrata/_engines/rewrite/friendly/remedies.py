"""Turn DuckDB's error about a statement with our calls into a message that says what to write instead."""

import re
from collections.abc import Iterator

from duckstrata._engines.rewrite import calls
from duckstrata._engines.rewrite.calls import Call, Setting, Text
from duckstrata._functions import FUNCTIONS, other_names
from duckstrata._functions.design import CALIBRATION
from duckstrata._kernels.base.control import InputError
from duckstrata._sql import identifier


def learn(error: Exception, setting: Setting) -> bool:
    """Note in the setting whether a name is a column or an alias, if DuckDB's error about a rewrite shows that.

    True if this is news, so that another rewrite is worth a try.
    """
    message = str(error)
    alias = re.search(r'Alias "(.*?)" referenced .* has (?:a subquery|side effects)', message)
    if not alias:
        alias = re.search(r'Alias with name "(.*?)" exists, but', message)
    column = re.search(r'Ambiguous reference to column name "(.*?)".*__alias', message)  # from `Select.alias_guard`
    match = alias or column
    if not match:
        return False
    name = match[1].lower()
    if name in setting.is_column:
        return False
    setting.is_column[name] = not alias
    return True


def _for_binding(call: Call, message: str) -> Iterator[str]:
    """The remedies for mistakes in a call that would explain DuckDB's failure to resolve a name or a type."""
    text = call.text
    function = call.function
    for name, span in call.parts:
        word = (text.name(span[0]) or "").lower()
        is_option = word in function.options_and_weight or (word == "by" and call.is_table)
        is_comparison = name is None and text.words[span[0] + 1] == "="
        if is_option and is_comparison and f'"{word}"' in message.lower():
            yield f"{call.name}: = compares two values; to name an argument, write {word} := {text[span[2:]]}"
        if name == "calibration" and "list_value" in message:
            yield f"{call.name}: {CALIBRATION}"
    after = call.whole.stop
    if text.words[after] == "." and "Cannot extract field" in message:
        field = text[after + 1]
        if function.result.shape == "list":
            yield f"{call.name} gives a list of records; write {call.name}(...)[1].{field}, or put it in FROM"
        elif function.result.shape == "number":
            yield f"{call.name} gives a number, which has no field {field}"


def for_syntax(statement: str, message: str) -> str | None:
    """The remedy for a syntax error, if a keyword of SQL was given to one of our functions as a column.

    A statement that does not parse has no calls, so this goes by the brackets after one of our names.
    """
    match = re.search(r'syntax error at or near "(\w+)"', message)
    if not match:
        return None
    text = Text(statement)
    for index, word in enumerate(text.words):
        if word != match[1].lower():
            continue
        is_argument = text.words[index - 1] in ("(", ",", "=", "[") and text.words[index + 1] in (",", ")", "]")
        bracket = text.opening[index]
        if text.words[bracket] == "[":  # in a list, as in by := [group]
            bracket = text.opening[bracket]
        name = text.words[bracket - 1]
        if is_argument and name in FUNCTIONS:
            return f"{name}: {word} is a keyword of SQL; for a column of that name, write {identifier(text[index])}"
    return None


def for_unknown_function(message: str) -> str | None:
    """A pointer to one of our functions, if the user called it by the name that other software gives it."""
    match = re.search(r"Function with name (\w+) does not exist", message)
    if not match:
        return None
    ours = other_names.known_as(match[1])
    if not ours:
        return None
    return f"there is no function {match[1]}; use {' or '.join(ours)}, as in {FUNCTIONS[ours[0]].signature}"


def without_insides(message: str) -> str:
    """DuckDB's message without the text of our macros, or the names that a rewrite has added."""
    # The call of a private function, in quotes or up to the end of the line, becomes name(...).
    message = re.sub(r'"__duckstrata_(\w+)\(.*"(?= because)', r'"\1(...)"', message, flags=re.S)
    message = re.sub(r"__duckstrata_(\w+)\(.*", r"\1(...)", message)
    if "Candidate" in message:  # drop each added name from the suggestions, with the comma before or after it
        message = re.sub(r'(, )?"__\w+(\.\w+)?"(?(1)|(, )?)', "", message)
    # An excerpt of the query goes if it shows an added name, and so does the ^ under it.
    return re.sub(r"\n+LINE \d+:.*__.*(\n *\^+)?", "", message)


def _remedies(message: str, statement: str, rewritten: str) -> Iterator[str]:
    """The remedies that fit DuckDB's message, best first."""
    if "Parser Error" in message:
        if remedy := for_syntax(statement, message):
            yield remedy
    else:
        for call in calls.find(Text(statement)):
            yield from _for_binding(call, message)
    if "not allowed in FILTER" in message and "filter" not in Text(rewritten).words:  # the macros have a FILTER
        yield (
            "an argument holds an aggregate, a window or the alias of one. Write a poverty line out in the call, as in "
            "line := poverty_line(income, weight), and compute anything else in a subquery"
        )


def explained(error: Exception, statement: str, rewritten: str) -> Exception:
    """The error to show for a statement whose ``rewritten`` form DuckDB could not parse or bind."""
    message = str(error)
    if remedies := list(_remedies(message, statement, rewritten)):
        return InputError(remedies[0])
    plain_message = without_insides(message)
    if plain_message == message:
        return error
    return type(error)(plain_message)
