"""Numba sources. `codegen.cache` compiles them; nothing imports them directly."""
