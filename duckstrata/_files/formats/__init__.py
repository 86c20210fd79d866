"""A module for each format. Each gives a `Source`, and leaves the types of its columns to `typing`."""
