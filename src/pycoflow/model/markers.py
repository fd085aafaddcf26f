"""Markers as files give them: by a field, or in files of releases 0.1 and 0.2 by their ids."""

from __future__ import annotations

from pycoflow.errors import quote, warn
from pycoflow.model.instance import Marker

_BY_LABEL = {marker.label: marker for marker in Marker}


def marker_labelled(label: object, place: str) -> Marker | None:
    """A wrong label only warns, since earlier releases ignored a field of this name."""
    if (marker := _BY_LABEL.get(str(label).strip().lower())) is None:
        warn(f"{place}: the marker {quote(label)} is ignored. Choose from: {', '.join(_BY_LABEL)}.")
    return marker


def marker_implied_by(coflow_id: str) -> Marker:
    """What an empty coflow of weight zero is, if its file has no marker field for it."""
    if coflow_id.endswith("end of step:done"):
        return Marker.STEP_END
    if coflow_id.rpartition("/")[2] == "start:done":
        return Marker.JOB_START
    return Marker.COMPUTE_END if coflow_id.rstrip("'").endswith(":done") else Marker.NONE
