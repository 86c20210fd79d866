"""Standard errors, intervals and tests under a survey's design.

The words that these modules share:

- A *PSU* is a primary sampling unit, such as a village. PSUs are drawn within *strata*.
- A *domain* is a subpopulation for which an estimate is wanted.
- An *implicate* is one copy of the sample under multiple imputation.
- A row's *influence value* says how an estimate moves with the row's share of the weight. Its *score* is that share
  times the centred influence value. An estimate's variance is the variance of the total of its scores.
- An interval's *arms* are the distances from the estimate down to its lower end and up to its upper end.
"""
