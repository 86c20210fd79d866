"""Sums, sorting, labels and cancellation. No statistics."""
