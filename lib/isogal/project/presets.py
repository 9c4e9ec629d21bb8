"""The national systems of the pan-Alpine compilation (Zahorec et al. 2021, Table 1), by name."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Preset:
    """Defaults for the keys of a source. Every one of these databases is on IGSN71 or an absolute datum."""

    country: str | None
    crs: str
    operation: str | None
    # PROJ's file name where PROJ has the grid; else the model's name, with any extension.
    geoid: str
    gravity_datum: str = "IGSN71"
    kind: str | None = None
    recipe: str | None = None
    note: str | None = None
    # In place of one operation: the national frame, to which EPSG has one for each region and one for all.
    through: str | None = None


_AUSTRIA = ("EPSG:1619", "at_bev_GV_Hoehengrid_plus_Geoid_V2.tif", "absolute")
_SLOVAKIA = ("EPSG:15998", "sk_gku_Slovakia_ETRS89h_to_Baltic1957.tif", "absolute")
_SWISS_GEOID = "ch_swisstopo_chgeo2004_ETRS89_LN02.tif"
_KOPER = (
    "the preset's geoid is made for heights above the Koper gauge (SVS2010); "
    "for older heights above Trieste, give `height_offset`, or SLOAMG2000 as `geoid`"
)

PRESETS = {
    "AT-MGI": Preset("AT", "EPSG:4312", *_AUSTRIA),
    "AT-GK-West": Preset("AT", "EPSG:31254", *_AUSTRIA),
    "AT-GK-Central": Preset("AT", "EPSG:31255", *_AUSTRIA),
    "AT-GK-East": Preset("AT", "EPSG:31256", *_AUSTRIA),
    "AT-Lambert": Preset("AT", "EPSG:31287", *_AUSTRIA),
    "CH-LV03": Preset("CH", "EPSG:21781", "EPSG:1646", _SWISS_GEOID, "absolute"),
    "CH-LV95": Preset("CH", "EPSG:2056", "EPSG:1647", _SWISS_GEOID, "absolute"),
    "CZ-JTSK": Preset("CZ", "EPSG:5514", "EPSG:1622", "cz_cuzk_CR-2005.tif", "absolute"),
    "DE-UTM32": Preset("DE", "EPSG:25832", None, "de_bkg_gcg2016.tif"),
    "FR-RGF93": Preset("FR", "EPSG:4171", "EPSG:1591", "fr_ign_RAF09.tif"),
    "HR-ETRS89": Preset("HR", "EPSG:4258", None, "HRG2009"),
    "HU-EOV": Preset("HU", "EPSG:23700", "EPSG:1449", "hu_bme_geoid2014.tif", "absolute"),
    "IT-ETRS89": Preset("IT", "EPSG:4258", None, "ITALGEO05"),
    "SI-D48": Preset("SI", "EPSG:3912", None, "si_gurs_SLO-VRP2016-Koper.tif", note=_KOPER, through="EPSG:4765"),
    "SK-S42": Preset("SK", "EPSG:3836", *_SLOVAKIA),
    "SK-S42-zone3": Preset("SK", "EPSG:3835", *_SLOVAKIA),
    # EPSG has no operation for S-42 in the former Yugoslavia. Hungary's is the nearest.
    "YU-S42": Preset("YU", "EPSG:3836", "EPSG:15996", "EIGEN-6C4", recipe="GRS67"),
    "marine": Preset(None, "EPSG:4258", None, "EIGEN-6C4", kind="marine"),
}
