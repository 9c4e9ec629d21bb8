"""The steps on the driver: from reduced stations to assessed stations and grids."""
