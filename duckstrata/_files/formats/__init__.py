"""A module for each format. Each gives a `RawTable`, and leaves the types of its columns to `typing`."""
