'use strict';
'require form';
'require rpc';
'require uci';
'require view';
'require fairmesh.keys as keys';

const callStatus = rpc.declare({ object: 'fairmesh', method: 'status' });
/* Not LuCI's own selector of networks: its ACL would grant the wireless keys too. */
const callNetworks = rpc.declare({ object: 'network.interface', method: 'dump', expect: { interface: [] } });

const RATE_MBPS = 'or("inf",range(0.001,1000000))';

/* A section of which there can be one, or none. */
const OptionalSection = form.TypedSection.extend({
	__init__() {
		this.super('__init__', arguments);
		/* Only now, because LuCI's constructor clears addremove. */
		Object.assign(this, { anonymous: true, addremove: true });
	},

	renderSectionAdd() {
		return this.cfgsections().length ? E([]) : this.super('renderSectionAdd', arguments);
	},

	renderSectionPlaceholder() {
		return E([]);
	},
});

function option(section, type, name, title, description, properties) {
	const { tab, choices, ...rest } = properties ?? {};
	const added = tab ? section.taboption(tab, type, name, title, description) : section.option(type, name, title, description);

	for (const choice of choices ?? [])
		added.value(...[].concat(choice));

	return Object.assign(added, rest);
}

function addAgent(map, status) {
	const s = map.section(form.TypedSection, 'agent');
	const gateways = [...new Set([status.gateway, ...[...status.exits ?? [], ...status.neighbours ?? []].map((each) => each.gateway)])]
		.filter(Boolean).map((name) => [name, '%h'.format(name)]);
	let tab;

	s.anonymous = true;
	s.tab(tab = 'general', _('General Settings'));
	option(s, form.Flag, 'enabled', _('Enable'), null, { tab, default: '1', rmempty: false });
	option(s, form.Value, 'node_id', _('Name'), _('Unique in the mesh. A change restarts the agent.'),
		{ tab, datatype: 'maxlength(32)', placeholder: _('the host name') });
	option(s, keys.Option, '_key', _('Mesh key'), _('The same on every router. It is never shown.'), { tab, defaultFile: 'mesh.key' });
	option(s, form.DynamicList, 'announce', _('Announced networks'), _('The networks behind this router.'), { tab, datatype: 'cidr' });

	s.tab(tab = 'routing', _('Routing'));
	option(s, form.ListValue, 'exit_choice', _('Gateway of new connections'), _('Some sites want a client to keep one public address.'), {
		tab,
		default: 'per-destination',
		choices: [['per-destination', _('One per client and site')], ['per-client', _('One per client')], ['forest', _('Always the home gateway')]],
	});
	option(s, form.Value, 'pin_gateway', _('Pinned gateway'), _('Used whenever it can be reached.'), { tab, choices: gateways });
	option(s, form.DynamicList, 'forbid_gateways', _('Forbidden gateways'), null, { tab, choices: gateways });
	option(s, form.ListValue, 'objective', _('Objective'), _('Use the same one throughout the mesh.'),
		{ tab, default: 'headroom', choices: [['headroom', _('Most room to grow')], ['flow', _('Fewest hops that are fair')]] });
	option(s, form.Value, 'fairness', _('Fairness'), _('The index to keep among branches and gateways.'),
		{ tab, datatype: 'range(0,1)', placeholder: '0.9', retain: true }).depends('objective', 'flow');
	option(s, form.Value, 'demand_mbps', _('Demand, Mbit/s'), _('What this router and its clients need, up and down together.'),
		{ tab, datatype: 'range(0,1000000)', placeholder: _('measured') });

	s.tab(tab = 'advanced', _('Advanced Settings'));
	option(s, form.DynamicList, 'mesh_prefixes', _('Mesh prefixes'), _('Other routers may announce nothing outside these.'), { tab, datatype: 'cidr' });
	option(s, form.DynamicList, 'protect', _('Protected prefixes'), _('No other router may claim a part of these.'), { tab, datatype: 'cidr' });
	option(s, form.ListValue, 'log_level', _('Log level'), null,
		{ tab, default: 'info', choices: [['warning', _('Warning')], ['info', _('Info')], ['debug', _('Debug')]] });
}

/* A section names networks, or else devices. */
function addNetworks(s, networks, deviceType, deviceKey, description) {
	const network = option(s, form.DynamicList, 'network', _('Networks'), description, { choices: networks, datatype: 'uciname' });
	const device = option(s, deviceType, deviceKey, _('Or a device'));
	const isSet = (field, section_id) => L.toArray(field.formvalue(section_id)).length > 0;

	device.validate = (section_id, value) =>
		(!!value || isSet(device, section_id)) != isSet(network, section_id) || _('Choose networks or name a device, and not both.');
	network.onchange = (event, section_id) => device.triggerValidation(section_id);
}

function addInterfaces(map, networks) {
	const s = map.section(form.TypedSection, 'interface', _('Mesh interfaces'), _('Where other routers are. They need no address.'));

	Object.assign(s, { anonymous: true, addremove: true, addbtntitle: _('Add an interface') });
	addNetworks(s, networks, form.Value, 'name');
	option(s, form.Value, 'capacity_mbps', _('Capacity, Mbit/s'), _('Set it for tunnels, and for cables that lead to a radio.'),
		{ datatype: RATE_MBPS, placeholder: _('measured') });
	option(s, form.Value, 'channel', _('Channel'), _('Set it for a cable that leads to an omnidirectional radio.'),
		{ placeholder: _('from the radio') });
}

function addGateway(map, networks) {
	const s = map.section(OptionalSection, 'gateway', _('Gateway'), _('Shares this router’s uplink. The firewall must forward from the mesh to it.'));

	s.addbtntitle = _('Share an uplink');
	addNetworks(s, networks, form.DynamicList, 'interface', _('In order of preference. The first that works is used.'));
	option(s, form.Value, 'uplink_mbps', _('Rate, Mbit/s'), null, { datatype: RATE_MBPS, placeholder: _('unlimited') });
	option(s, form.DynamicList, 'probe', _('Probe targets'),
		_('ADDRESS for ping, tcp://ADDRESS:PORT or dns://ADDRESS. Without one, a dead line behind the modem goes unnoticed.'));
	option(s, form.ListValue, 'force', _('Use the uplink'), null,
		{ choices: [['', _('While it answers')], ['up', _('Always')], ['down', _('Never, for maintenance')]] });
	option(s, form.Flag, 'backup', _('Backup only'), _('Used, by this router too, only while no other gateway can be reached.'));
	option(s, form.Flag, 'strict', _('Strict'), _('The mesh leaves by these networks alone, and never reaches their local addresses.'));
}

function addRedistribution(map) {
	const s = map.section(form.TypedSection, 'redistribute', _('Redistribution'), _('Announces the routes that other programs have made on this router.'));

	Object.assign(s, { anonymous: true, addremove: true, addbtntitle: _('Add a source of routes') });
	option(s, form.Value, 'protocol', _('Protocol'), _('Its name or number.'), { choices: ['static', 'babel', 'bird', 'bgp', 'ospf'] });
	option(s, form.Value, 'table', _('Table'), null, { datatype: 'or("main",min(1))', placeholder: 'main' });
	option(s, form.DynamicList, 'prefixes', _('Prefixes'), _('Only routes within these.'), { datatype: 'cidr' });
}

function addController(map) {
	const s = map.section(OptionalSection, 'controller', _('Controller'), _('Reports to a controller, and follows its plans. It needs fairmesh-agent-extras.'));

	s.addbtntitle = _('Add a controller');
	s.handleAdd = function() {
		uci.set('fairmesh', uci.add('fairmesh', 'controller'), 'key_file', 'control.key');

		return map.save(null, true);
	};
	option(s, form.Value, 'broker', _('Broker'), null, {
		rmempty: false,
		placeholder: 'mqtts://HOST:8883',
		validate: (section_id, value) => /^mqtts?:\/\/\S+$/.test(value) || _('Expecting mqtt://HOST:PORT or mqtts://HOST:PORT'),
	});
	option(s, keys.Option, '_key', _('Control key'), _('What <code>fairmesh enroll</code> prints for this router.'), { defaultFile: 'control.key' });
	option(s, form.Value, 'username', _('User name'));
	option(s, form.Value, 'password_file', _('Password file'), _('Relative paths start at /etc/fairmesh.'));
	option(s, form.Value, 'ca_file', _('CA certificate file'));
}

function addMetrics(map) {
	const s = map.section(OptionalSection, 'metrics', _('Metrics'), _('For Prometheus. They need fairmesh-agent-extras.'));

	s.addbtntitle = _('Add metrics');
	option(s, form.Value, 'listen', _('Listen on'), null, { datatype: 'ipaddrport(1)', placeholder: 'ADDRESS:9469' });
	option(s, form.Value, 'textfile', _('Text file'), _('Keep it off flash.'), { placeholder: '/var/prometheus/fairmesh.prom' });
}

return view.extend({
	load() {
		return Promise.all([L.resolveDefault(callStatus(), {}), callNetworks()]);
	},

	render([status, interfaces]) {
		const map = new form.Map('fairmesh', _('Fairmesh settings'), _('Load-balancing routing for the mesh.'));
		const networks = interfaces.map((entry) => entry.interface).filter((name) => name != 'loopback');
		const faults = (status.problems ?? []).filter((problem) => problem.startsWith('/etc/config/fairmesh'));

		addAgent(map, status);
		addInterfaces(map, networks);
		addGateway(map, networks);
		addRedistribution(map);
		addController(map);
		addMetrics(map);

		return map.render().then((node) => E([...faults.map((fault) => E('div', { class: 'alert-message warning' }, [fault])), node]));
	},
});
