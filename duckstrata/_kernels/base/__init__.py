"""What every kernel builds on: sums, sorting, labels, threads and cancellation. No statistics."""
