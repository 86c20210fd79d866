"""DuckDB's error about a statement with our calls, in the user's terms and with the form to write."""

import re
from collections.abc import Iterator

from duckstrata._engines.rewrite import calls
from duckstrata._engines.rewrite.calls import Call, Setting, Text
from duckstrata._functions import FUNCTIONS, other_names
from duckstrata._functions.design import CALIBRATION
from duckstrata._kernels.base.control import InputError
from duckstrata._sql import identifier


def learn(error: Exception, setting: Setting) -> bool:
    """Note what an error about a rewritten statement shows of a name. True if another rewrite is worth a try."""
    message = str(error)
    alias = re.search(r'Alias "(.*?)" referenced .* has (?:a subquery|side effects)', message)
    alias = alias or re.search(r'Alias with name "(.*?)" exists, but', message)
    column = re.search(r'Ambiguous reference to column name "(.*?)".*__alias', message)
    if not (found := alias or column) or found[1].lower() in setting.is_column:
        return False
    setting.is_column[found[1].lower()] = found is column
    return True


def _for_binding(call: Call, message: str) -> Iterator[str]:
    text = call.text
    function = call.function
    for name, span in call.parts:
        word = (text.name(span[0]) or "").lower()
        is_option = word in function.options_and_weight or (word == "by" and call.is_table)
        if name is None and is_option and text.words[span[0] + 1] == "=" and f'"{word}"' in message.lower():
            yield f"{call.name}: = compares two values; to name an argument, write {word} := {text[span[2:]]}"
        if name == "calibration" and "list_value" in message:
            yield f"{call.name}: {CALIBRATION}"
    end = call.whole.stop
    if text.words[end] == "." and "Cannot extract field" in message and function.result.shape == "list":
        yield f"{call.name} gives a list of records; write {call.name}(...)[1].{text[end + 1]}, or put it in FROM"
    elif text.words[end] == "." and "Cannot extract field" in message and function.result.shape == "number":
        yield f"{call.name} gives a number, which has no field {text[end + 1]}"


def for_syntax(statement: str, message: str) -> str | None:
    """A statement that does not parse has no calls, so this goes by the brackets after one of our names."""
    text = Text(statement)
    near = re.search(r'syntax error at or near "(\w+)"', message)
    for at, word in enumerate(text.words):
        is_argument = text.words[at - 1] in ("(", ",", "=", "[") and text.words[at + 1] in (",", ")", "]")
        bracket = text.opening[text.opening[at]] if text.words[text.opening[at]] == "[" else text.opening[at]
        if near and word == near[1].lower() and is_argument and (name := text.words[bracket - 1]) in FUNCTIONS:
            return f"{name}: {word} is a keyword of SQL; for a column of that name, write {identifier(text[at])}"
    return None


def for_unknown_function(message: str) -> str | None:
    """A pointer to ours, if the user called it what others do."""
    found = re.search(r"Function with name (\w+) does not exist", message)
    names = other_names.known_as(found[1]) if found else []
    if not (found and names):
        return None
    return f"there is no function {found[1]}; use {' or '.join(names)}, as in {FUNCTIONS[names[0]].signature}"


def without_insides(message: str) -> str:
    """A message without the text of our macros, or the names that a rewrite has added."""
    message = re.sub(r'"__duckstrata_(\w+)\(.*"(?= because)', r'"\1(...)"', message, flags=re.S)
    message = re.sub(r"__duckstrata_(\w+)\(.*", r"\1(...)", message)
    message = re.sub(r'(, )?"__\w+(\.\w+)?"(?(1)|(, )?)', "", message) if "Candidate" in message else message
    return re.sub(r"\n+LINE \d+:.*__.*(\n *\^+)?", "", message)


def explained(error: Exception, statement: str, rewritten: str) -> Exception:
    """The error to show for a statement whose ``rewritten`` form DuckDB could not parse or bind."""
    message = str(error)
    text = Text(statement)
    if "Parser Error" in message:
        found = list(filter(None, [for_syntax(statement, message)]))
    else:
        found = [remedy for call in calls.find(text) for remedy in _for_binding(call, message)]
    if "not allowed in FILTER" in message and "filter" not in Text(rewritten).words:  # the macros have a FILTER
        found.append(
            "an argument holds an aggregate, a window or the alias of one. Write a poverty line out in the call, as in "
            "line := poverty_line(income, weight), and compute anything else in a subquery"
        )
    if found:
        return InputError(found[0])
    return error if (plain := without_insides(message)) == message else type(error)(plain)
