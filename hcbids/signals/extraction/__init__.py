"""Region series from images."""
