"""Inequality indices, quantiles, decompositions and re-ranking."""
