// A stand-in for as much of LuCI as the status page uses.

const _ = (text) => text;

String.prototype.format = function(...values) {
	return this.replace(/%[st]/g, () => values.shift());
};

// As in LuCI, a bare string is HTML, and one in an array is text.
function E(tag, ...rest) {
	const node = document.createElement(tag);

	for (const part of rest) {
		if (Array.isArray(part))
			node.append(...part);
		else if (typeof part == 'string')
			node.innerHTML = part;
		else
			Object.entries(part).forEach(([name, value]) => value == null || node.setAttribute(name, value));
	}

	return node;
}

async function show(sources, answers) {
	const base = { extend: (members) => members };
	const remedies = new Function('baseclass', sources.remedies)(base);

	for (const [id, answer] of Object.entries(answers)) {
		const rpc = { declare: () => async () => answer };
		const view = new Function('view', 'rpc', 'poll', 'remedies', sources.status)(base, rpc, { add() {} }, remedies);

		document.body.append(E('main', { id }, [view.render(await view.load())]));
	}
}
