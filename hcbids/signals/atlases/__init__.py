"""Atlases of every form, and the names and networks of their regions."""
