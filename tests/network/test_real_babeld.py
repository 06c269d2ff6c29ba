"""The dumps of real babeld routers give the mesh that they run."""

import socket

import pytest

from fairmesh import load_network
from fairmesh.network.names import router_names
from fairmesh_lab.lab.waiting import wait_for
from tests.namespaces import mesh

PORT = 33123


def dump(router):
    with router.socket(socket.AF_INET6, socket.SOCK_STREAM) as connection:
        connection.connect(("::1", PORT))
        connection.sendall(b"dump\nquit\n")
        return connection.makefile().read()


@pytest.mark.lab
def test_the_dumps_of_three_routers_make_one_mesh(open_lab, tmp_path):
    lab = open_lab(mesh("a-b-g"))
    for router in lab.routers.values():
        router.babeld.configure(f"local-port {PORT}", "default hello-interval 0.5")
    lab.start("babeld")
    lab.wait_until_online()

    def imported():
        files = [tmp_path / name for name in lab.routers]
        for file in files:
            file.write_text(dump(lab[file.name]))
        network = load_network(files[0], links=files[1:])
        return network if len(network.links) == 4 else None

    network = wait_for(imported, "both directions of both links")
    name = router_names(network)
    assert sorted(name.values()) == ["a", "b", "g"]
    assert {name[link.source] + name[link.target] for link in network.links} == {"ab", "ba", "bg", "gb"}
    assert [name[gateway] for gateway in network.gateways] == ["g"]
