"""The conversation with a client: listening, login, messages and the session."""
