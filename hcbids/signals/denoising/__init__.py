"""Censoring, filters, confounds and the regression of a task."""
