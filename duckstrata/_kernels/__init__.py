"""The arithmetic: arrays in, numbers or named results out. Only numpy and scipy are imported here."""
