"""Arrow in, a kernel, Arrow out. Nothing here knows which SQL engine is calling."""
