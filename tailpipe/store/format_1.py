"""Check the files of a store of format 1, which has no checksums, as far as their content allows."""

import json
from typing import Any

import numpy as np

from tailpipe.method.status import WITH_LEVEL, WITH_PATH, Status
from tailpipe.store import chunks
from tailpipe.store.manifests import ANNOUNCED, ROOT, CheckedFiles, DamageError, Files, fault_of
from tailpipe.store.schema import ALERT_VARIABLES, PATH_VARIABLES, VARIABLES

_SETTINGS_ADDED_LATER = ("rename", "months", "group", "alerts", "alert_rarity")

# A chunk that holds only NaN has no file. These variables are never NaN in a cell that has one of these statuses.
_NEVER_BLANK = {
    (Status.too_few, Status.degenerate, Status.failed): "note",
    (Status.too_few, Status.degenerate, *WITH_PATH): "n_obs",
    WITH_PATH: "pvalue mean_pvalue mean_pvalue_se n_replicates radius fitted_pvalue by_eye",
    WITH_LEVEL: "selected_quantile threshold n_exceedances exceedance_time angular_cdf angular_density share",
}
# The variables of each of these sets are NaN together, so none can have a file unless all have.
_TOGETHER = [
    "selected_lower selected_upper fragile",
    "pickands joint_probability",
    "chi chi_lower chi_upper",
    "chi_common chi_common_se chi_common_lower chi_common_upper",
    "eta overstates_risk",
]


def settings_as_recorded(flat: dict[str, Any]) -> dict[str, Any]:
    """Return the settings that a store of format 1 knew."""
    return {name: value for name, value in flat.items() if name not in _SETTINGS_ADDED_LATER}


def check_root(root: dict[str, Any]) -> None:
    """Raise KeyError or ValueError if the root's metadata lack a part, or have one that cannot be read."""
    for name in "settings", "chunks", "sources", "reading", "warnings", "reselections":
        json.loads(root["attributes"][name])
    for name in "status", *(f"{root['attributes']['input_group']}/{part}" for part in ("values", "time", "series")):
        _ = root["consolidated_metadata"]["metadata"][name]["shape"]


def _lasting(metadata: dict[str, Any]) -> dict[str, Any]:
    """Leave out of an array's metadata what a killed update or upgrade may have changed before the root's."""
    return metadata | {"shape": None, "attributes": metadata.get("attributes", {}) | {"long_name": None}}


class UnrecordedFiles(CheckedFiles):
    """The files of a store that has no manifests. They are checked against each other and against their metadata."""

    def _get(self, key: str) -> bytes | None:
        data = self.unchecked.get(key)
        if data is None and self._must_exist(key):
            data = self.unchecked.get(key)  # a writer may have finished its block meanwhile
            if data is None:
                raise DamageError(self.name, key, fault_of(data))
        try:
            if data is not None:
                self._check(key, data)
        except ValueError:
            raise DamageError(self.name, key, fault_of(data)) from None
        return data

    def commit(self, *steps: Files) -> None:
        for key, data in (file for files in steps for file in files.items()):
            if data is None:
                self.unchecked.delete(key)
            elif data != self.unchecked.get(key):
                self.unchecked.put(key, data)

    def _check(self, key: str, data: bytes) -> None:
        """Raise ValueError if a file cannot be what was written."""
        array, _, chunk = key.partition("/c.")
        if chunk:
            values = chunks.decode(data, self.nodes[array])
            if array == "status" and not np.isin(values, list(Status)).all():
                raise ValueError("no status")
        elif key == ANNOUNCED:
            json.loads(data)
        elif key.endswith(f"/{ROOT}"):
            found, known = json.loads(data), self.nodes.get(key.rpartition("/")[0], {})
            if "shape" in known and _lasting(found) != _lasting(known):
                raise ValueError("not the metadata that the root has")

    def _must_exist(self, key: str) -> bool:
        array, _, chunk = key.partition("/c.")
        if not chunk:
            return key.endswith(f"/{ROOT}")
        if array not in VARIABLES | ALERT_VARIABLES:
            return not array.endswith("/values")  # the input is checked by its fingerprint instead
        if array in ALERT_VARIABLES or array == "status":
            return False  # a kill leaves the same
        if set(chunk.split(".")[2:]) - {"0"}:
            return False  # only some cells have this many exceedances or members
        if "reselecting" in self.root["attributes"] and array not in PATH_VARIABLES:
            return False
        status = self._status_of(key)
        if any(array in names.split() and np.isin(status, kinds).any() for kinds, names in _NEVER_BLANK.items()):
            return True
        others = [name for names in _TOGETHER if array in names.split() for name in names.split()]
        others += ["chi_common"] if array == "chi_by_level" else []
        axes = chunk.split(".")[:2]
        # A killed writer may have written some variables of a pending cell and not others.
        for name in others if np.isin(status, WITH_PATH).any() else ():
            index = ".".join(axes + ["0"] * len(VARIABLES[name].dims))
            if name != array and (data := self.unchecked.get(f"{name}/c.{index}")) is not None:
                values = self._decoded(f"{name}/c.{index}", data)
                if not np.isnan(values[np.isin(status, WITH_PATH)]).all():
                    return True
        return False

    def _status_of(self, key: str) -> np.ndarray:
        """Return the status of the cells in a chunk."""
        array, _, chunk = key.partition("/c.")
        status_key = "status/c." + self.manifest_of(key).partition(".")[2]
        along, shape = self.chunk_shape(array)[1], self.chunk_shape("status")
        data = self.unchecked.get(status_key)
        status = np.zeros(shape) if data is None else self._decoded(status_key, data)
        first = int(chunk.split(".")[1]) * along % shape[1]
        return status[:, first : first + along]

    def _decoded(self, key: str, data: bytes) -> np.ndarray:
        try:
            return chunks.decode(data, self.nodes[key.partition("/c.")[0]])
        except ValueError:
            raise DamageError(self.name, key, fault_of(data)) from None
