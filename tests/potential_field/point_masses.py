"""Buried point masses on a flat Earth, with their field in closed form."""

import numpy as np


def random_masses(random, count, width, length, depths):
    """East, north, up and G times the mass, as [quantity, mass]. Each gives about 10 mGal at 2,500 m."""
    depth = random.uniform(*depths, count)
    east, north = random.uniform(0, [width, length], (count, 2)).T
    return np.array([east, north, -depth, 10 * random.normal(size=count) * (depth + 2500) ** 2])


def field_of(masses, east, north, height):
    """The attraction, and its derivatives per metre to the east, north and down."""
    total = np.zeros((4, *np.shape(east)))
    for x, y, z, mass in masses.T:
        across, along, up = east - x, north - y, height - z
        squared = across**2 + along**2 + up**2
        total += mass / squared**2.5 * np.array([up * squared, -3 * up * across, -3 * up * along, 3 * up**2 - squared])
    return total


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))
