"""Built-in estimators and their kernels: arrays in, arrays out."""
