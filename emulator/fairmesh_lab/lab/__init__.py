"""The namespace lab: real daemons and real packets on an emulated mesh."""

from fairmesh_lab.lab.daemons import Service
from fairmesh_lab.lab.errors import LabError, LabTimeoutError, LabUnavailableError, NoNamespacesError
from fairmesh_lab.lab.layout import INTERNET_ADDRESS
from fairmesh_lab.lab.mesh import Lab
from fairmesh_lab.lab.stream import Stream
from fairmesh_lab.lab.traffic import Traffic

__all__ = [
    "INTERNET_ADDRESS",
    "Lab",
    "LabError",
    "LabTimeoutError",
    "LabUnavailableError",
    "NoNamespacesError",
    "Service",
    "Stream",
    "Traffic",
]
