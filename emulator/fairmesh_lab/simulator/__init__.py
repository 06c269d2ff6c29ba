"""The agents' own protocol code in virtual time, passing the real encoded packets."""

from fairmesh_lab.simulator.medium import Conditions
from fairmesh_lab.simulator.mesh import SimulatedMesh
from fairmesh_lab.simulator.run import Simulation, simulate

__all__ = ["Conditions", "SimulatedMesh", "Simulation", "simulate"]
