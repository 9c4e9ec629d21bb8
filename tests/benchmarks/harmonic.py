"""Time, memory and error of the harmonic model on a synthetic survey of pan-Alpine size.

`python -m tests.benchmarks.harmonic [--scale 0.1]`. The scale multiplies the area, the stations and the nodes.
"""

import argparse
import resource
import time

import numpy as np

from isogal.potential_field.harmonic.model import HarmonicModel
from tests.potential_field.point_masses import rms

STATIONS, WIDTH, LENGTH, SPACING = 1_000_000, 1_620_000, 1_110_000, 2000


def terrain(east, north):
    return 1500 + 700 * np.sin(east / 2100) * np.cos(north / 3300) + 700 * np.sin(east / 90e3 + north / 50e3)


def field(east, north, height):
    """Harmonic waves of 15 to 1,000 km in mGal, and their downward derivative per metre."""
    random = np.random.default_rng(0)
    value, down = np.zeros((2, len(east)))
    for wavelength in np.geomspace(15e3, 1e6, 40):
        azimuth, phase = random.uniform(0, 2 * np.pi, 2)
        wavenumber = 2 * np.pi / wavelength
        angle = wavenumber * (east * np.sin(azimuth) + north * np.cos(azimuth)) + phase
        wave = (wavelength / 15e3) ** 0.7 * np.exp(-wavenumber * height) * np.cos(angle)
        value += wave
        down += wavenumber * wave
    return value, down


def main(scale):
    size = np.array([WIDTH, LENGTH]) * scale**0.5
    random = np.random.default_rng(1)
    count = round(STATIONS * scale)
    # Half of the stations lie in a tenth of the area, as those of the best surveyed countries do.
    east, north = (random.uniform(0, size, (count, 2)) * np.where(np.arange(count) % 2, 1, 0.32)[:, None]).T
    height = terrain(east, north)
    values = field(east, north, height)[0] + random.normal(0, 0.2, count)
    nodes = np.array([axis.ravel() for axis in np.meshgrid(*(np.arange(0, side, SPACING) for side in size))])
    ground = terrain(*nodes)
    heights = np.array([ground, np.full(len(ground), 4000), ground + 10_000])

    started, cpu = time.perf_counter(), time.process_time()
    model = HarmonicModel(east, north, height, values, np.zeros(count), SPACING / 4)
    found = model.predict(*nodes, heights, ground)
    seconds, cpu = time.perf_counter() - started, time.process_time() - cpu
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    print(f"{count:,} stations, {len(ground):,} nodes: {seconds:.0f} s ({cpu:.0f} s of CPU), {peak:.2f} GB at the peak")
    inner = (np.abs(nodes.T - size / 2) < size / 2 - 30_000).all(axis=1)
    truths = [field(*nodes[:, inner], level[inner]) for level in heights]
    for name, got, (expected, _) in zip(("the ground", "4,000 m", "10 km up"), found.value, truths, strict=True):
        print(f"  on {name}: RMS error {rms(got[inner] - expected):.2f} mGal")
    down = 1000 * truths[0][1]
    print(f"  vertical derivative: RMS error {rms(1000 * found.down[0, inner] - down):.3f} of {rms(down):.2f} mGal/km")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scale", type=float, default=1.0)
    main(parser.parse_args().scale)
