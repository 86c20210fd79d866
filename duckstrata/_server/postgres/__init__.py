"""What PostgreSQL means: its types, settings, catalog and dialect."""
