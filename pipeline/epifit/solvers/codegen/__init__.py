"""Generated source, and the cache of its machine code."""
