"""Errors, limits and the framing of messages, which every other part of the server uses."""
