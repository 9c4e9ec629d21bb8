"""Columns and flags of the optional global-model, residual-terrain and distant terms."""

from isogal.columns.declaration import Column

OPTIONAL = tuple(
    Column(name, "mGal", meaning, optional=True)
    for name, meaning in {
        "model_gravity": "Gravity of the global model at the station",
        "model_bouguer_anomaly": "The model's anomaly less the attraction of topography of the model's resolution",
        "downward_continuation": "Change of model_bouguer_anomaly from an aircraft down to the surface",
        "rtm_model_anomaly": "Free-air anomaly of the model that the residual terrain reduction removes",
        "rtm_effect": "Attraction of the rock and water between the reference surface and the real one",
        "rtm_anomaly": "The free-air anomaly less rtm_model_anomaly, rtm_effect and the ice",
        "ice_compensation": "Attraction of the Airy compensation of the mass that the ice lacks",
        "isostatic_effect": "Attraction of the Airy roots within the radius",
        "isostatic_residual": "complete_bouguer_anomaly less isostatic_effect, and less any compensated distant relief",
        "distant_relief_effect": "Attraction of topography and sea beyond the radius, over the whole Earth",
        "distant_compensation": "Attraction of the Airy roots beyond the radius",
        "true_atmospheric_correction": "0.874 less the attraction of a standard atmosphere resting on the topography",
    }.items()
)

OPTIONAL_FLAGS = {"fill_in": "A point from the global model, in a gap of the data"}

# The `source` and `country` of fill-in.
FILL_IN_SOURCE, FILL_IN_COUNTRY = "model", "ZZ"
