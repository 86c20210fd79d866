"""What PostgreSQL has: its types, settings, time zones and catalog."""
