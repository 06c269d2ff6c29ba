"use strict";

const PATIENCE_MS = 30000;

const byId = (id) => document.getElementById(id);
const figure = (value) => value === null ? "unknown" : (+value.toPrecision(3)).toLocaleString("en");
const percent = (share) => share === null ? "unknown" : `${(100 * share).toFixed(share < 0.1 ? 1 : 0)}%`;
const rate = (mbps) => mbps === null ? "unlimited" : `${figure(mbps)} Mbit/s`;
const counted = (count, noun) => `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;
const linkTo = (router) => `#${new URLSearchParams({ router })}`;

/** Strings become text nodes, so nothing that a router reports can be markup. */
function make(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children.flat().filter(Boolean));
  return made;
}

function shape(tag, attributes, ...children) {
  const made = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.append(...children.flat().filter(Boolean));
  return made;
}

function table(rows, head) {
  const row = (cells, tag) => make("tr", {}, cells.map((cell) => make(tag, {}, cell)));
  return make("table", {}, head && make("thead", {}, row(head, "th")), make("tbody", {}, rows.map((r) => row(r, "td"))));
}

const routerLink = (id) => make("a", { href: linkTo(id) }, id);
const hint = (text) => make("p", { className: "hint" }, text);
const warning = (text) => make("p", { className: "warning" }, withCode(text));
const withCode = (text) => text.split("`").map((part, index) => index % 2 ? make("code", {}, part) : part);

/** Left alone when nothing changed, so that a selection or a click in it survives. */
function fill(id, ...children) {
  const fresh = make("div", {}, ...children);
  if (fresh.innerHTML !== byId(id).innerHTML) byId(id).replaceChildren(...fresh.childNodes);
}

async function get(path) {
  const response = await fetch(path, { signal: AbortSignal.timeout(PATIENCE_MS) });
  if (!response.ok) throw new Error(response.statusText);
  return response;
}
