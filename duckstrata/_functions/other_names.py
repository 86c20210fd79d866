"""What other people call our functions: in words, in Eurostat's indicators, and in Stata and R."""

import re

from duckstrata._functions import FUNCTIONS

OTHER_NAMES = {
    "fgt": "poverty, poverty rate, poverty gap, poverty severity, headcount, headcount ratio, at risk of poverty, "
    "arpr, arop, povdeco, ifgt, foster greer thorbecke",
    "svy_fgt": "poverty rate, arpr, svyarpr, svyfgt",
    "poverty_line": "poverty threshold, arpt, svyarpt",
    "median_poverty_gap": "rmpg, svyrmpg, relative median poverty gap",
    "quintile_ratio": "s80s20, qsr, svyqsr, quintile share ratio",
    "quantile_ratio": "p90p10, decile ratio, percentile ratio",
    "weighted_quantile": "percentile, pctile, svyquantile",
    "weighted_mean": "average",
    "income_share": "top share, pshare",
    "gini": "inequality, gini coefficient, ineqdeco, ineqdec0, igini, sgini",
    "svy_gini": "svygini",
    "theil": "ineqdeco",
    "mld": "mean log deviation, theil l, ineqdeco",
    "generalized_entropy": "ge, gei, svygei, ineqdeco",
    "atkinson": "svyatk, ineqdeco",
    "hoover": "robin hood, pietra, schutz",
    "wolfson": "polarization",
    "gini_decompose": "dagum, diginig, gini decomp, ginidesc",
    "entropy_decompose": "ineqdeco, mld decomp, theil decomposition",
    "contributions_by_source": "descogini, lerman yitzhaki, factor decomposition",
    "concentration": "conindex",
    "apk_rerank": "reranking, kakwani, reynolds smolensky, progressivity, progres, redistribution",
    "lorenz_curve": "glcurve, svylorenz, concentration curve",
    "growth_incidence": "gic, pro poor growth",
    "poverty_change": "datt ravallion, dfgtgr",
    "quantile_groups": "deciles, quintiles, sumdist",
    "assign_quantiles": "xtile, ntiles",
    "equivalise": "equivalize, equivalence scale, eqinc",
    "stratify": "income classes, middle class",
    "svy_design": "svyset, svydesign, svrepdesign",
    "svy_compare": "lincom, svycontrast, digini, difgt, significance, t test",
    "svy_regress": "svyglm, rifreg, rifhdreg, unconditional quantile regression",
    "svy_explain": "oaxaca, oaxaca blinder, dfl, ddecompose",
    "assign_rif": "rifvar",
    "pareto_tail": "top coding, paretofit",
    "resample": "bootstrap, withreplicates",
    "ungroup_bands": "brackets, splinebins",
}


def _plain(words: str) -> str:
    """So that poverty_rate is 'poverty rate', and S80/S20 is s80s20."""
    return re.sub(r"[\W_]", "", words.lower())


def known_as(words: str) -> list[str]:
    """The functions that others call by exactly these words."""
    return [name for name, others in OTHER_NAMES.items() if _plain(words) in map(_plain, others.split(","))]


def search(words: str) -> list[str]:
    """The functions with these words in a name, in another name or in their summary, best first."""
    start = r"(?<![a-z0-9])" + r"[\W_]*".join(map(re.escape, re.findall(r"[^\W_]+", words.lower())))
    texts = {name: f"{name} {OTHER_NAMES.get(name, '')} {own.summary}".lower() for name, own in FUNCTIONS.items()}
    found = [name for name, text in texts.items() if _plain(words) and re.search(start, text)]
    return list(dict.fromkeys([*known_as(words), *found]))
