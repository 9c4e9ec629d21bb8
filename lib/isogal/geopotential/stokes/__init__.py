"""The quasigeoid by a modified Stokes integral, on arrays."""
