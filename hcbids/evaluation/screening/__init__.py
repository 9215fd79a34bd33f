"""Rough products that rule out most edges, so that only the rest need an exact fit."""
