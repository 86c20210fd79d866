"""Column names: how they are compared, and how repeated ones are told apart."""


def column_key(name: str) -> str:
    """The form in which column names are compared: in lower case, with single spaces."""
    return " ".join(name.split()).lower()


def unique_names(names: list[str]) -> list[str]:
    """Number the names that repeat in any case, so that a second `Income` becomes `Income_1`.

    A numbered name never takes one that another column already has.
    """
    unique = []
    taken = set[str]()
    for name in names:
        candidate = name
        number = 0
        while candidate.lower() in taken or (number > 0 and candidate in names):
            number += 1
            candidate = f"{name}_{number}"
        taken.add(candidate.lower())
        unique.append(candidate)
    return unique
