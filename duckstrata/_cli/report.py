"""The command ``duckstrata report``: its options, and the choice between a page and a workbook."""

import dataclasses
from pathlib import Path
from typing import Any

import click

from duckstrata._cli.options import reading_options
from duckstrata._cli.session import Session, progress
from duckstrata._extras import require
from duckstrata._files.formats.postgres import without_password
from duckstrata._files.output.save import replacing
from duckstrata._functions.tables import SAMPLE
from duckstrata._kernels.survey.replicates import REPLICATE_SCALES
from duckstrata._kernels.survey.variance import LONELY_PSU
from duckstrata._report.request import Request

_SAMPLE_COLUMNS = {
    "income": "disposable_income",
    "weight": "weight",
    "by": ("year",),
    "subgroup": "region",
    "pre": "market_income",
}
# HTML under these names does not open.
_OTHER_FORMATS = {
    ".pdf",
    ".docx",
    ".odt",
    ".pptx",
    ".csv",
    ".tsv",
    ".xlsm",
    ".ods",
    ".json",
    ".parquet",
    ".png",
    ".svg",
}


@click.command()
@click.argument("file", required=False)
@click.option("--income", metavar="COLUMN", help="The income. Required with a FILE.")
@click.option("--weight", metavar="COLUMN", help="The survey weight.")
@click.option("--by", multiple=True, metavar="COLUMN", help="Report each value apart, as for years. May be repeated.")
@click.option("--subgroup", metavar="COLUMN", help="Split inequality by this column, as for regions.")
@click.option("--pre", metavar="COLUMN", help="Income before taxes and transfers, for re-ranking.")
@click.option("--line", metavar="NUMBER|COLUMN", help="The poverty line.  [default: 60% of the median]")
@click.option("--stratum", metavar="COLUMN", help="The stratum, for standard errors.")
@click.option("--psu", metavar="COLUMN", help="The primary sampling unit, for standard errors.")
@click.option(
    "--lonely-psu", type=click.Choice(LONELY_PSU), default="error", help="What to do about a stratum with one PSU."
)
@click.option("--replicates", metavar="PATTERN", help="The columns of replicate weights, such as 'PWGTP*'.")
@click.option(
    "--replicate-method", type=click.Choice(list(REPLICATE_SCALES)), help="How they were made.  [default: sdr]"
)
@click.option(
    "--replicate-scale",
    type=click.FloatRange(0, min_open=True),
    metavar="NUMBER",
    help="Overrides the method's multiplier.",
)
@click.option("--imputation", metavar="COLUMN", help="The implicate that a row belongs to.")
@click.option("--person", metavar="COLUMN", help="Who the row is about, if the --by periods are a panel.")
@click.option("--household-size", metavar="COLUMN", help="Divide incomes by the square root of this.")
@click.option(
    "--multiplier", metavar="NUMBER|COLUMN", help="Scales the weight and its replicates, as by household size."
)
@click.option("--fpc", metavar="NUMBER|COLUMN", help="The number of PSUs in the stratum's population.")
@click.option("--post-stratum", metavar="COLUMN", help="The groups whose sizes the weights were made to match.")
@click.option("--title", help="The report's title.")
@click.option(
    "-o", "--output", type=click.Path(dir_okay=False, path_type=Path), default="report.html", show_default=True
)
@reading_options
def report(file: str | None, output: Path, title: str | None, **options: Any) -> None:
    """Write a report on a file, or on the bundled sample: one HTML page, or a workbook if -o ends in .xlsx."""
    if file and not options["income"]:
        raise click.UsageError("name the income column with --income")
    if file and Path(file).resolve() == output.resolve():
        raise click.UsageError("the report would overwrite the data; give another --output")
    extension = output.suffix.lower()
    if extension in _OTHER_FORMATS:
        raise click.UsageError(
            f"the report cannot be written as {extension}; end its name with .html or .xlsx. A browser prints the page "
            "as PDF"
        )
    if extension == ".xlsx":
        require("xlsxwriter", "files")
    else:
        require("matplotlib", "plot")
    from duckstrata._report import data, page, workbook

    chosen = {field.name: options.pop(field.name) for field in dataclasses.fields(Request) if field.init}
    if not file:
        chosen |= {name: chosen[name] or default for name, default in _SAMPLE_COLUMNS.items()}
    request = Request(**chosen)
    with replacing(output) as scratch, Session(**options) as session:
        if file:
            notes = [note + "." for note in session.load("survey", file, request.columns)]
        else:
            session.con.execute("CREATE TEMP TABLE survey AS FROM sample_households()")
            notes = [f"The data are {SAMPLE.summary} {SAMPLE.details}"]
        request.resolve(session.con, session.file_columns)
        source = Path(without_password(file)).name if file else "the bundled sample"
        title = title or f"The distribution of {request.income.replace('_', ' ')} in {source}"
        with progress("writing the report"):
            figures = data.Data(session.con, request)
            if extension == ".xlsx":
                workbook.write(figures, title, notes, scratch)
            else:
                scratch.write_text(page.render(figures, title, notes), "utf-8")
    click.echo(f"wrote {output}", err=True)
