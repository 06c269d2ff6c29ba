'use strict';
'require baseclass';

/* A phrase of a problem, and what to do about it. The first that fits counts. Null: its own words say. */
const REMEDIES = [
	['there is no network', _('Choose an existing network in the settings, or create it under Network > Interfaces.')],
	['cannot be read: ', _('Set the key in the settings, or copy the file from another router.')],
	['/etc/config/fairmesh', _('Correct it in the settings. Until the next reboot, the last good settings stay in force.')],
	['no interface is called', _('Bring the network up under Network > Interfaces, and its radio under Network > Wireless.')],
	['it is a port of', _('Take the device out of the bridge, or use the bridge as the mesh interface.')],
	['IPv6 is disabled on it', _('Enable IPv6 on the device, under Network > Interfaces > Devices.')],
	['the same link-local address', _('Give the device a MAC address of its own.')],
	['is flooded with packets', _('Find what sends so much to UDP port 6698 on this link.')],
	['the firewall blocks', _('Under Network > Firewall, the mesh zone must cover the device fairmesh, admit UDP ports 6698-6700, and forward within itself, from and to the LAN, and to the uplink.')],
	['flow offloading', _('Switch flow offloading off under Network > Firewall.')],
	['the tunnel cannot be made', _('Install kmod-vxlan, and stop any other program that uses UDP port 6700.')],
	['connections cannot be listed', _('Install kmod-nf-conntrack-netlink.')],
	['nftables', _('Install kmod-nft-core.')],
	['another program', null],
	['runs an old release', _('Upgrade fairmesh-agent on the routers between this one and that gateway.')],
	['the pinned gateway', _('Check that gateway and the links to it, or clear the pinned gateway in the settings.')],
	['drops full-size frames', _('Give the devices at both ends a lower MTU, under Network > Interfaces > Devices.')],
	['passes multicast but loses unicast', _('Check the signal and the encryption of that link, and the firewalls at both ends.')],
	['routes are redistributed', _('Give narrower prefixes under Redistribution in the settings.')],
	['queue of its own', _('Remove that queue, such as SQM’s, or use a plan without rates.')],
	['needs another probe target', _('Name two hosts that answer as probe targets in the settings.')],
	['the uplink is down', _('Check the modem and the line. If the targets ignore ping, set a TCP or DNS probe.')],
	['share the id', _('Give each router a name of its own in the settings.')],
	['is announced twice', _('Give one of the two routers another LAN address, and announce that network.')],
	['is refused on a way to', _('Announce another network here, or widen the mesh prefixes of the router that refuses it.')],
	[' is refused: ', _('Change what that router announces, or the mesh prefixes of this one.')],
	['capacity is not met', _('Add a gateway or a faster link, or correct the rates in the settings.')],
	['is not met among', _('Lower the fairness in the settings, or add links so that load can be spread.')],
	['the kernel refused', _('The firmware lacks a kernel feature. Install all that the package depends on.')],
	['the reload was refused', _('Correct the settings, and apply them again.')],
	['it needs aiomqtt', _('Install fairmesh-agent-extras, and restart the service.')],
	['they need prometheus-client', _('Install fairmesh-agent-extras, and restart the service.')],
	['metrics cannot be', _('Check the address and the file under Metrics in the settings.')],
	['no connection to', _('Check the address of the broker, and that it runs. Routing goes on without it.')],
	['packets with another key', _('Give every router the same mesh key.')],
	['no mesh interface is up', _('Bring a mesh network up, and check its cable or radio.')],
	['no neighbour answers', _('Check that neighbours have the same channel and mesh ID, and that the firewall admits UDP port 6698.')],
	['no neighbour offers a way', _('Check the uplinks of the gateways, and the forbidden gateways in the settings.')],
];

return baseclass.extend({
	find(problem) {
		const entry = REMEDIES.find(([phrase]) => problem.includes(phrase));

		return entry ? entry[1] : _('Run fairmesh-agent doctor, and see Status > System Log.');
	},
});
