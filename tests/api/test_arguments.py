"""What every public function does with a wrong type, and how the results show themselves."""

import builtins
import inspect
import pkgutil

import numpy as np
import pytest
import xarray as xr

import isogal
from isogal.project.optional_methods import GlobalModel
from isogal.project.quasigeoid import Stokes
from isogal.project.source import Source
from tests.test_docstrings import examples_folder  # noqa: F401

FLAT = xr.DataArray(np.zeros((5, 5)), {"latitude": np.linspace(44, 46, 5), "longitude": np.linspace(9, 11, 5)})
PLACES = {"longitude": [10.0, 10.1], "latitude": [35.0, 35.1]}
CALLS = {
    "grid": {"stations": PLACES | {"complete_bouguer_anomaly": [1, 2]}},
    "interpolate": PLACES | {"values": [1, 2], "at": (10, 35), "height": [0, 0], "at_height": 0},
    "mass_correction": PLACES | {"height": 1000, "dem": "plateau.tif"},
    "model_gravity": PLACES | {"gfc_path": "grs80.gfc", "ellipsoidal_height": 0},
    "open": {"project": "plateau.toml"},
    "quasigeoid": {"free_air": FLAT, "height": FLAT, "model": "grs80.gfc"},
    "reduce": {"project": "plateau.toml"},
    "run": {"project": "plateau.toml"},
}


@pytest.mark.usefixtures("examples_folder")
@pytest.mark.parametrize("name", [name for name in dir(isogal) if name[0].islower()])
@pytest.mark.parametrize("wrong", [object(), FLAT.to_dataset(name="z")], ids=["object", "dataset"])
def test_a_wrong_type_for_any_argument_gets_a_message_that_says_what_is_accepted(name, wrong):
    function = getattr(isogal, name)
    for argument, parameter in inspect.signature(function).parameters.items():
        # A Dataset is a mapping of names, so for these it has the right type and unknown keys.
        takes_names = isinstance(wrong, xr.Dataset) and argument in ("derived", "quality", "covariance", "countries")
        if parameter.kind is not parameter.VAR_KEYWORD and not takes_names:
            with pytest.raises(isogal.InputError, match=r"(?i)give|should be|must be|write|choose"):
                function(**CALLS[name] | {argument: wrong})


def test_none_is_no_array():
    with pytest.raises(isogal.InputError, match=r"None is not accepted\. Give a number"):
        isogal.mass_correction(10, 35, None, "plateau.tif")


def test_no_submodule_shadows_a_public_name():
    assert not {module.name for module in pkgutil.iter_modules(isogal.__path__)} & set(dir(isogal))


def test_a_star_import_hides_no_built_in_name():
    names = {}
    exec("from isogal import *", names)
    assert "reduce" in names and not names.keys() & vars(builtins).keys()
    assert isogal.open is not open


def test_an_interpolation_shows_its_shape_and_range():
    found = isogal.interpolate(10, 35, 5.0, at=([10, np.nan], 35))
    assert repr(found) == "Interpolation of shape (2,): values 5 to 5 and 1 NaN; sigma unknown"


@pytest.mark.usefixtures("examples_folder")
@pytest.mark.parametrize("short", ["zero", "mean"])
def test_a_tide_system_has_one_name_and_its_short_form_everywhere(short):
    full = f"{short}-tide"
    for name in (short, full):
        source = Source(name="survey", country="XX", path="stations.csv", tide_system=name)
        sections = source, GlobalModel(path="grs80.gfc", tide_system=name), Stokes(tide_system=name)
        assert [section.tide_system for section in sections] == [full] * 3
    gravity = [isogal.model_gravity("grs80.gfc", 10, 70, 0, tide_system=name) for name in (short, full, "tide-free")]
    assert gravity[0] == gravity[1] != gravity[2]
