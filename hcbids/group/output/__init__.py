"""Names, writing, loading and the frame of the report. Nothing here imports a question."""
