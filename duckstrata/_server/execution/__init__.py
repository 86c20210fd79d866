"""The served database, what may run on it, and running it."""
