"""Station files to rows in degrees, metres and mGal."""
