"""Finding runs, file names, tables, and reading and writing derivatives."""
