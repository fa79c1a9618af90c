"""Numba sources. `engine.cache` compiles them; nothing imports them directly."""
