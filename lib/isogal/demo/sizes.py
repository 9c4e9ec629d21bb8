"""The sizes that the demo comes in."""

from dataclasses import dataclass

Region = tuple[int, int, int, int]


@dataclass(frozen=True)
class Size:
    """Regions are west, east, south, north."""

    region: tuple[float, float, float, float]
    # The fine DEM, and the coarse relief that must reach 166.7 km beyond the stations.
    dem_region: Region
    terrain_region: Region
    dem_per_degree: int
    eroded_per_degree: int
    grid_spacing: str
    stations: dict[str, int]
    blunders: int
    bodies: int
    damaged_rows: int = 0


SIZES = {
    "small": Size(
        region=(12.6, 14.6, 45.1, 46.9),
        dem_region=(12, 15, 45, 47),
        terrain_region=(10, 17, 43, 49),
        dem_per_degree=160,
        eroded_per_degree=80,
        grid_spacing="3 km",
        stations={"AT": 450, "HR": 150, "IT": 600, "SI": 500, "XZ": 300},
        blunders=8,
        bodies=60,
        damaged_rows=2,
    ),
    "default": Size(
        region=(9.2, 15.6, 44.4, 47.8),
        dem_region=(9, 16, 44, 48),
        terrain_region=(6, 18, 42, 50),
        dem_per_degree=600,
        eroded_per_degree=160,
        grid_spacing="1.5 km",
        stations={"AT": 5200, "CH": 1100, "DE": 700, "HR": 1100, "IT": 8000, "SI": 2100, "XZ": 1800},
        blunders=24,
        bodies=1100,
        damaged_rows=2,
    ),
    # The numbers of stations are those of Zahorec et al. (2021), Table 1.
    "pan-alpine": Size(
        region=(2, 23, 41, 51),
        dem_region=(-1, 26, 39, 53),
        terrain_region=(-1, 26, 39, 53),
        dem_per_degree=1200,
        eroded_per_degree=160,
        grid_spacing="2 km",
        stations={
            "AT": 54_251,
            "CH": 7_962,
            "CZ": 13_955,
            "DE": 36_442,
            "FR": 58_750,
            "HR": 4_939,
            "HU": 25_434,
            "IT": 132_074,
            "SI": 3_066,
            "SK": 21_108,
            "XZ": 718_890,
        },
        blunders=500,
        bodies=4000,
    ),
}
