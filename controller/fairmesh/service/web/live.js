"use strict";

const REFRESH_MS = 2000;
const PATIENCE_MS = 30000;
const STATE_WORDS = { trial: "on trial", waiting: "waiting for a gateway", absent: "not reporting" };

const byId = (id) => document.getElementById(id);
const figure = (value) => value === null ? "unknown" : (+value.toPrecision(3)).toLocaleString("en");
const percent = (share) => share === null ? "unknown" : `${(100 * share).toFixed(share < 0.1 ? 1 : 0)}%`;
const rate = (mbps) => mbps === null ? "unlimited" : `${figure(mbps)} Mbit/s`;
const chosenRouter = () => new URLSearchParams(location.hash.slice(1)).get("router");
const linkTo = (router) => `#${new URLSearchParams({ router })}`;

let map = null, drawn = "";

/** Strings become text nodes, so nothing that a router reports can be markup. */
function make(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children.flat().filter(Boolean));
  return made;
}

function table(rows, head) {
  const row = (cells, tag) => make("tr", {}, cells.map((cell) => make(tag, {}, cell)));
  return make("table", {}, head && make("thead", {}, row(head, "th")), make("tbody", {}, rows.map((r) => row(r, "td"))));
}

const routerLink = (id) => make("a", { href: linkTo(id) }, id);
const warning = (text) => make("p", { className: "warning" }, text);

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

function headline({ routers, service_level: level }) {
  if (!routers) return "No router reports yet.";
  if (level === null) return "No capacity limits the mesh.";
  return `The mesh can carry ${level >= 1 ? `${figure(level)} times` : `only ${percent(level)} of`} its demand.`;
}

function showMesh({ mesh, label, version }) {
  const forFlow = mesh.objective === "flow";
  const trouble = [mesh.detached && `${mesh.detached} detached`, mesh.stale && `${mesh.stale} silent`];
  const figures = {
    "Routers": [mesh.routers.toLocaleString("en"), ...trouble].filter(Boolean).join(", "),
    "Gateways": `${mesh.gateway}`,
    "Demand": rate(mesh.demand_mbps),
    ...forFlow ? { "Total flow": rate(mesh.total_flow_mbps) } : { "Service level": figure(mesh.service_level) },
    "Proved bound": mesh.bound === null ? "none yet" : (forFlow ? rate : figure)(mesh.bound),
    "Gap to the bound": percent(mesh.gap),
    "Fairness among gateways": figure(mesh.gateway_fairness),
  };
  document.title = `${label ?? "Live mesh"} · fairmesh`;
  fill("context", `${label ?? "Live mesh"} · fairmesh controller ${version}`);
  fill("headline", headline(mesh));
  fill("figures", Object.entries(figures).map(([name, text]) => make("div", {}, make("dt", {}, name), make("dd", {}, text))));
}

function showRollout(rollout) {
  if (!rollout) return fill("rollout", make("p", { className: "hint" }, "No plan is in force: the routers balance by themselves."));
  const states = Object.entries(rollout.routers).filter(([, count]) => count);
  fill("rollout-title", `Roll-out ${rollout.number}: ${rollout.title}`);
  fill(
    "rollout",
    make("div", { className: "progress" }, states.map(([state, count]) => make("span", { className: state, style: `flex: ${count}` }))),
    make("p", { className: "states" }, states.map(([state, count]) =>
      make("span", {}, make("i", { className: state }), `${count} ${STATE_WORDS[state] ?? state}`))),
    rollout.off_plan && make("p", { className: "hint" }, `${rollout.off_plan} cannot follow the plan at present.`),
    rollout.work.map((work) => warning(`To do: ${work}.`)),
  );
}

function showProblems(problems) {
  byId("problems-card").hidden = !problems.length;
  fill("problems", table(problems.map(({ router, text }) => [routerLink(router), text])));
}

function showMap(svg) {
  if (svg !== drawn) {
    const before = map;
    drawn = byId("map").innerHTML = svg;
    map = new MapWindow(byId("map").querySelector(".map"));
    if (before) map.show(before.zoom, before.left, before.top);
  }
  markChosen();
}

function markChosen() {
  const chosen = chosenRouter();
  for (const node of byId("map").querySelectorAll(".nodes > g")) node.classList.toggle("found", node.dataset.id === chosen);
}

async function showRouter() {
  const id = chosenRouter();
  const router = id && await get(`api/v1/routers/${encodeURIComponent(id)}`).then((r) => r.json(), () => null);
  if (id !== chosenRouter()) return;
  fill("router-title", id ? `Router ${id}` : "Router");
  if (!router) {
    const hint = id ? "It has not reported." : "Click a router on the map to see its details.";
    return fill("router", make("div", { className: "body hint" }, hint));
  }
  const facts = [
    ["Role", router.stale ? `silent for ${Math.round(router.age_s)} s` : router.role],
    router.parent && ["Parent", routerLink(router.parent)],
    router.parent && ["Gateway", make("span", {}, routerLink(router.gateway), `, ${router.hops} hop${router.hops === 1 ? "" : "s"} away`)],
    ["Why", router.reason],
    ["Demand", `${rate(router.demand_mbps)}; with all behind it, ${rate(router.load_mbps)}`],
    ["Path", `${percent(router.path_utilisation)} full at its busiest`],
    ["Prefixes", router.prefixes.join(", ") || "none"],
    router.plan_state && ["Roll-out", STATE_WORDS[router.plan_state] ?? router.plan_state],
    ...Object.entries(router.plan).map(([what, text]) => [`Planned ${what}`, text]),
  ];
  const neighbours = router.neighbours.map((n) => [routerLink(n.node_id), rate(n.capacity_mbps), percent(n.loss), figure(n.price)]);
  const notes = [...router.problems, ...router.plan_notes];
  fill(
    "router",
    notes.length && make("div", { className: "body" }, notes.map(warning)),
    table(facts.filter(Boolean)),
    make("div", { className: "scroll" }, table(neighbours, ["neighbour", "capacity", "loss", "price"])),
  );
}

async function refresh() {
  let alarm = "";
  try {
    const status = await (await get("api/v1/status")).json();
    showMesh(status);
    showRollout(status.rollout);
    showProblems(status.problems);
    await showRouter();
    showMap(await (await get("map.svg")).text());
    if (!status.broker_connected) alarm = "The controller has no connection to the broker. Routing goes on without it.";
  } catch {
    alarm = "The controller does not answer, so this page is out of date. Routing goes on without it.";
  }
  fill("alarm", alarm);
  byId("alarm").hidden = !alarm;
  document.body.classList.toggle("outdated", Boolean(alarm));
  setTimeout(refresh, REFRESH_MS);
}

byId("map").addEventListener("click", (event) => {
  const node = event.target.closest(".nodes > g");
  if (node) location.hash = linkTo(node.dataset.id);
});
document.querySelector("input").addEventListener("input", ({ target }) => {
  target.setAttribute("aria-invalid", !map?.find(target.value.trim().toLowerCase()));
  const found = byId("map").querySelector(".found");
  if (found) location.replace(linkTo(found.dataset.id));
});
for (const button of document.querySelectorAll("[data-zoom]")) {
  button.addEventListener("click", () => map?.zoomBy(+button.dataset.zoom));
}
addEventListener("hashchange", () => { markChosen(); showRouter(); });
refresh();
