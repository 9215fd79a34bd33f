"""The output folder: series, connectomes, atlases and the cache."""
