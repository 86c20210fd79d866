"""Every SQL function, declared once."""

from duckstrata._functions import (
    bayes,
    classes,
    curves,
    declaration,
    decomposition,
    explain,
    fits,
    grouped,
    inequality,
    inference,
    poverty,
    redistribution,
    survey,
    tables,
)
from duckstrata._functions.model import Function

_INDICES = (*survey.TWIN_ONLY, *inequality.FUNCTIONS, *poverty.FUNCTIONS)
FUNCTIONS: dict[str, Function] = {}
FAMILIES: dict[str, tuple[Function, ...]] = {
    "Income classes": classes.FUNCTIONS,
    "Inequality": inequality.FUNCTIONS,
    "Curves, groups and scales": curves.FUNCTIONS,
    "Grouped data": grouped.FUNCTIONS,
    "Decompositions": decomposition.FUNCTIONS,
    "Redistribution": redistribution.FUNCTIONS,
    "Poverty": poverty.FUNCTIONS,
    "Survey designs": (declaration.SVY_DESIGN,),
    "Standard errors": (
        *survey.twins(_INDICES),
        *survey.twins_with_parts((*decomposition.FUNCTIONS, *redistribution.FUNCTIONS, *curves.FUNCTIONS)),
    ),
    "Comparisons and resampling": inference.declare(_INDICES),
    "Asking why": explain.declare(_INDICES),
    "Bayesian samplers": bayes.FUNCTIONS,
    "Questions to a fit": fits.FUNCTIONS,
    "Tables": (tables.SAMPLE, tables.listing(FUNCTIONS)),
}
FUNCTIONS.update({function.name: function for family in FAMILIES.values() for function in family})
