"""Finding the stations that should not enter the grid."""
