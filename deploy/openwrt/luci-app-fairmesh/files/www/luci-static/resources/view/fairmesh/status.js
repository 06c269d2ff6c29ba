'use strict';
'require dom';
'require poll';
'require rpc';
'require view';
'require fairmesh.remedies as remedies';

const callStatus = rpc.declare({ object: 'fairmesh', method: 'status', reject: true });

const rate = (mbps) => mbps == null ? _('unlimited') : _('%s Mbit/s').format(+mbps.toFixed(mbps < 100 ? 2 : 0));
const share = (fraction) => fraction == null ? '-' : `${Math.round(100 * fraction)}%`;

/* Names come from other routers. E() takes a bare string for HTML, and one in an array for text. */
function table(titles, rows, placeholder) {
	const cell = (text, column) => E('td', { class: 'td left', 'data-title': titles?.[column], width: titles ? null : '33%' }, [`${text}`]);

	return E('table', { class: 'table' }, [
		...(titles ? [E('tr', { class: 'tr table-titles' }, titles.map((title) => E('th', { class: 'th left' }, [title])))] : []),
		...rows.map((row) => E('tr', { class: 'tr' }, row.map(cell))),
		...(rows.length ? [] : [E('tr', { class: 'tr placeholder' }, [E('td', { class: 'td' }, [E('em', [placeholder])])])]),
	]);
}

function section(title, content) {
	return E('div', { class: 'cbi-section' }, [E('h3', [title]), content]);
}

function alert(level, text, remedy) {
	return E('div', { class: `alert-message ${level}` }, [E('strong', [text]), remedy ? E('div', [remedy]) : '']);
}

function problems(status) {
	const found = [...status.problems];

	if (status.role == 'detached')
		found.unshift(_('This router has no way to the Internet: %s').format(status.reason));

	return [
		...(status.running ? [] : [alert('danger', _('The agent is not running.'), _('Enable it in the settings. If it is enabled, see Status > System Log.'))]),
		...found.map((problem) => alert('warning', problem, remedies.find(problem))),
		...status.warnings.map((warning) => E('div', { class: 'alert-message notice' }, [warning])),
	];
}

function overview(status) {
	const { uplink, controller } = status;
	const roles = { gateway: _('Gateway'), attached: _('Attached'), detached: _('Detached') };

	return table(null, [
		[_('Name'), status.node_id],
		[_('Role'), roles[status.role] ?? status.role],
		status.parent != null && [_('Parent'), _('%s on %s, because %s').format(status.parent, status.parent_interface, status.reason)],
		...(uplink?.lines ?? []).map((line) => [
			_('Uplink %s, IPv%s').format(line.interface, line.family),
			(!line.healthy ? _('down: %s') : line.in_use ? _('in use: %s') : _('standing by: %s')).format(line.note),
		]),
		[_('Routers reached'), status.routers_reachable ?? '-'],
		status.role == 'attached' && [_('Connections'), status.keeps_connections ? _('keep their gateway') : _('would not survive a change of gateway')],
		status.role == 'attached' && [_('Home gateway (hops)'), `${status.gateway} (${status.hops})`],
		status.path_utilisation != null && [_('Load of the path'), share(status.path_utilisation)],
		[_('Demand'), _('%s; with all behind it, %s').format(rate(status.demand_mbps), rate(status.load_mbps))],
		status.service_level != null && [_('Service level of the mesh'), +status.service_level.toPrecision(3)],
		controller && [_('Controller'), `${controller.broker}, ${controller.connected ? _('connected') : _('not connected')}`],
		[_('Agent'), _('version %s, up for %t').format(status.version, Math.round(status.uptime_s))],
	].filter(Boolean));
}

function gateways(status) {
	const ways = { forest: _('the parent'), tunnel: _('the tunnel'), uplink: _('the own uplink'), held: _('being repaired'), unused: _('not used') };
	const rows = (status.exits ?? []).map((exit) => [
		exit.gateway, ways[exit.way] ?? exit.way, share(exit.share), exit.connections ?? '-', exit.traffic_mbps == null ? '-' : rate(exit.traffic_mbps),
	]);

	return table([_('Gateway'), _('Way'), _('New connections'), _('Open connections'), _('Traffic')], rows, _('No gateway can be reached.'));
}

function neighbours(status) {
	const relations = { parent: _('parent'), child: _('child'), peer: _('peer') };
	const rank = (neighbour) => Object.keys(relations).indexOf(neighbour.relation);
	const rows = [...status.neighbours]
		.sort((a, b) => rank(a) - rank(b) || a.node_id.localeCompare(b.node_id))
		.map((neighbour) => [
			neighbour.node_id,
			neighbour.interface,
			neighbour.usable ? relations[neighbour.relation] : _('avoided'),
			neighbour.gateway == null ? '-' : `${neighbour.gateway} (${neighbour.hops})`,
			`${share(neighbour.loss_in)} / ${share(neighbour.loss_out)}`,
			neighbour.usable ? rate(neighbour.capacity_mbps) : '-',
			neighbour.note || '-',
		]);
	const titles = [_('Name'), _('Interface'), _('Relation'), _('Gateway (hops)'), _('Loss in / out'), _('Capacity'), _('Note')];

	return table(titles, rows, _('No neighbour is heard.'));
}

function interfaces(status) {
	const rows = status.interfaces.map((device) => [
		device.name, device.state, device.address ?? '-', device.state == 'up' ? rate(device.capacity_mbps) : '-',
	]);

	return table([_('Device'), _('State'), _('Address'), _('Capacity')], rows, _('There is no mesh interface.'));
}

function page(status) {
	return [
		...problems(status),
		...(status.running ? [
			section(_('This router'), overview(status)),
			section(_('Gateways in use'), gateways(status)),
			section(_('Neighbours'), neighbours(status)),
			section(_('Mesh interfaces'), interfaces(status)),
		] : []),
	];
}

return view.extend({
	load() {
		return callStatus().then(page, (error) => [alert('danger', _('The router gave no status.'), error.message)]);
	},

	render(content) {
		const body = E('div', content);

		poll.add(() => this.load().then((fresh) => dom.content(body, fresh)));

		return E('div', { class: 'cbi-map' }, [E('h2', [_('Fairmesh status')]), body]);
	},

	handleSave: null,
	handleSaveApply: null,
	handleReset: null,
});
