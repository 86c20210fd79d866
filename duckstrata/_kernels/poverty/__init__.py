"""Measures of how many people are below a poverty line, and how far."""
