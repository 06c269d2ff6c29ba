'use strict';
'require baseclass';
'require form';
'require fs';
'require uci';
'require ui';

const FOLDER = '/etc/fairmesh/';
const ONE_OR_TWO_KEYS = /^[0-9a-f]{64}(\s+[0-9a-f]{64})?$/i;

function save(path, input, complaint) {
	const text = input.value.trim();

	if (!ONE_OR_TWO_KEYS.test(text)) {
		complaint.textContent = _('A key has 64 hexadecimal digits. While changing keys, give two, with a space between.');
		return;
	}

	return fs.write(path, text.split(/\s+/).join('\n') + '\n', 0o600)
		.then(() => fs.exec('/etc/init.d/fairmesh', ['reload']))
		.then(() => window.location.reload())
		.catch((error) => { complaint.textContent = _('%s cannot be written: %s').format(path, error.message); });
}

function ask(title, path) {
	const input = E('input', { type: 'password', class: 'cbi-input-password', autocomplete: 'off', style: 'width:100%' });
	const complaint = E('p', { role: 'alert' });

	ui.showModal(title, [
		E('p', [_('The key takes effect at once, and is not rolled back. With a wrong one, a router that you reach through the mesh is cut off.')]),
		input,
		complaint,
		E('div', { class: 'right' }, [
			E('button', { class: 'btn', click: ui.hideModal }, [_('Cancel')]), ' ',
			E('button', { class: 'btn cbi-button-positive', click: ui.createHandlerFn(null, () => save(path, input, complaint)) }, [_('Save key')]),
		]),
	]);
	input.focus();
}

return baseclass.extend({
	/* A form option that tells whether a key file exists, and replaces it. It never reads it. */
	Option: form.DummyValue.extend({
		defaultFile: null,

		path(section_id) {
			const file = uci.get('fairmesh', section_id, 'key_file') || this.defaultFile;

			return file.startsWith('/') ? file : FOLDER + file;
		},

		load(section_id) {
			return fs.stat(this.path(section_id)).then(
				() => _('Set'),
				(error) => error.name == 'NotFoundError' ? _('Not set') : _('Kept in %s').format(this.path(section_id)));
		},

		renderWidget(section_id, option_index, state) {
			return E('div', [
				E('span', { style: 'margin-right:1em' }, [state]),
				E('button', {
					class: 'btn cbi-button-action',
					type: 'button',
					disabled: this.map.readonly || null,
					click: () => ask(this.title, this.path(section_id)),
				}, [_('Enter a key…')]),
			]);
		},
	}),
});
