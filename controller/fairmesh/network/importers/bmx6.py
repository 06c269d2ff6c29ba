"""BMX6's topology: a list of routers, each with its neighbours. Its "rates" are qualities in per cent."""

from typing import Any

from pydantic import Field, RootModel

from fairmesh.network.importers.survey import Foreign, Name, Sighting, Site, Survey
from fairmesh.network.validation import Entries, validated


class _Neighbour(Foreign):
    name: Name
    received_percent: float = Field(ge=0, le=100, alias="rxRate")
    sent_percent: float = Field(ge=0, le=100, alias="txRate")


class _Router(Foreign):
    name: Name
    links: Entries[_Neighbour] = Field(default_factory=list)


def read_bmx6(document: Any) -> Survey:
    survey = Survey()
    for router in validated(RootModel[Entries[_Router]], document).root:
        survey.add(Site(router.name))
        survey.sightings += [
            Sighting(router.name, link.name, quality=link.received_percent * link.sent_percent / 100**2)
            for link in router.links
        ]
    return survey
