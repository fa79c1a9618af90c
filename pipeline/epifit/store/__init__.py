"""Versioned outputs that are never rewritten."""
