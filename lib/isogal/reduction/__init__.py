"""An Arrow table of stations in, the same with more columns out."""
