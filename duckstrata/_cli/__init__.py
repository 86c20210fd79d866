"""The duckstrata command."""
