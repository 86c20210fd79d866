"""Finding our calls in a query, and the rewrites for other engines that are built on that."""
