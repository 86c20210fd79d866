"""Turn declarations into something that runs."""
