"""Finding the runs of an input dataset, and what belongs with each."""
