"""Poverty measures."""
