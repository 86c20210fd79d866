"""Tables that come with the package."""

from typing import Any

from duckstrata._functions.model import Field, Function, rows
from duckstrata._kernels.base.arrays import Fields


def _households() -> Fields:
    from importlib.resources import files

    import pyarrow.parquet as pq

    with files("duckstrata").joinpath("_data/households.parquet").open("rb") as file:
        table = pq.ParquetFile(file).read(use_threads=False)
    return {name: table[name].to_numpy() for name in table.column_names}


def _integers(**docs: str) -> list[Field]:
    # BIGINT, so that weight * income cannot overflow in a user's own SQL.
    return [Field(name, doc, "BIGINT") for name, doc in docs.items()]


SAMPLE = Function(
    "sample_households",
    "18,000 US households from the Current Population Survey, 2012 to 2014.",
    (),
    rows(
        *_integers(year="The year."),
        Field("region", "The census region.", "VARCHAR"),
        Field("state", "The state's postal code.", "VARCHAR"),
        *_integers(
            weight="The number of households that the row stands for in its year.",
            head_age="The age of the head of the household.",
            household_size="The number of people.",
            children="The number of people under 18.",
            wages="Wages and salaries, in dollars a year like all that follow.",
            self_employment="Business and farm income.",
            capital_income="Interest and dividends.",
            private_pensions="Pensions, annuities and alimony.",
            social_security="Social Security benefits.",
            other_benefits="Unemployment, welfare, veterans', food and housing benefits.",
            income_tax="Simulated federal income tax, net of credits.",
            payroll_tax="Simulated payroll tax, without the employer's share.",
            market_income="The sum of the first four sources.",
            disposable_income="Market income plus benefits, minus both taxes.",
        ),
    ),
    _households,
    "SELECT year, count(*) AS rows, sum(weight) AS households\nFROM sample_households() GROUP BY year ORDER BY year",
    details="Results from it are not official figures. Incomes were rescaled to tax totals, benefits are partly "
    "imputed, and taxes are simulated under 2014 federal law for all three years, so differences between years are "
    "not policy changes.",
    kind="table",
)


def listing(functions: dict[str, Function]) -> Function:
    """The table of the given functions, as they are when it is read."""
    fields = {
        "name": "The function's name.",
        "kind": "`aggregate` (which is also a table function), `scalar` or `table`.",
        "signature": "Its arguments and their defaults.",
        "summary": "What it computes.",
        "example": "A query that uses it.",
    }

    def describe() -> dict[str, Any]:
        table = {name: [getattr(function, name) for function in functions.values()] for name in fields}
        return table | {"kind": ["table" if function.keeps_rows else function.kind for function in functions.values()]}

    return Function(
        "duckstrata_functions",
        "The functions of duckstrata, with their signatures and examples.",
        (),
        rows(*(Field(name, doc, "VARCHAR") for name, doc in fields.items())),
        describe,
        "SELECT name, signature FROM duckstrata_functions() WHERE name LIKE 'apk%'",
        kind="table",
    )
