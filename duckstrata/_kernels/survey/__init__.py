"""Design-based standard errors."""
