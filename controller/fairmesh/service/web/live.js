"use strict";

const REFRESH_MS = 2000;
const NARROW_PX = 560;
const STATE_WORDS = { trial: "on trial", waiting: "waiting for a gateway", absent: "not reporting" };

const chosenRouter = () => new URLSearchParams(location.hash.slice(1)).get("router");

let map = null, drawn = "";

const count = (value) => value?.toLocaleString("en") ?? "unknown";
// Rounded down, so that one missing route in a large mesh does not show as 100%.
const reachInWords = (share) => share === 1 ? "all pairs" : `${Math.floor(1000 * share) / 10}% of pairs`;

function headline({ routers, uplinks, service_level: level }) {
  if (!routers) return "No router reports yet.";
  if (!uplinks) return "No uplink passes its checks.";
  if (level === null) return "No capacity limits the mesh.";
  return `The mesh can carry ${level >= 1 ? `${figure(level)} times` : `only ${percent(level)} of`} its demand.`;
}

function showMesh({ mesh, label, version }) {
  const forFlow = mesh.objective === "flow";
  const trouble = [mesh.detached && `${mesh.detached} detached`, mesh.stale && `${mesh.stale} silent`];
  const figures = {
    "Routers": [mesh.routers.toLocaleString("en"), ...trouble].filter(Boolean).join(", "),
    "Gateways": `${mesh.gateway}`,
    ...mesh.reach !== null && { "Mesh routes": reachInWords(mesh.reach) },
    ...mesh.connections !== null && { "Connections": count(mesh.connections) },
    "Traffic": rate(mesh.traffic_mbps),
    "Mean demand": rate(mesh.demand_mbps),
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
  if (!rollout) return fill("rollout", hint("No plan is in force: the routers balance by themselves."));
  const states = Object.entries(rollout.routers).filter(([, count]) => count);
  fill("rollout-title", `Roll-out ${rollout.number}: ${rollout.title}`);
  fill(
    "rollout",
    make("div", { className: "progress" }, states.map(([state, count]) => make("span", { className: state, style: `flex: ${count}` }))),
    make("p", { className: "states" }, states.map(([state, count]) =>
      make("span", {}, make("i", { className: state }), `${count} ${STATE_WORDS[state] ?? state}`))),
    rollout.off_plan && hint(`${rollout.off_plan} cannot follow the plan at present.`),
    rollout.work.map((work) => warning(`To do: ${work}.`)),
  );
}

function showProblems(problems) {
  byId("problems-card").hidden = !problems.length;
  fill("problems", table(problems.map(({ router, text }) => [router ? routerLink(router) : "mesh", withCode(text)])));
}

function showGateways(gateways) {
  const below = (text) => text && make("small", {}, text);
  const rows = gateways.map((g) => [
    make("span", {}, routerLink(g.id), below(g.state !== "serving" && g.state)),
    count(g.routers),
    count(g.connections),
    make("span", {}, rate(g.traffic_mbps), below(g.uplink_mbps && `of ${figure(g.uplink_mbps)}`),
      below(g.tunnelled_mbps && `${figure(g.tunnelled_mbps)} tunnelled`)),
  ]);
  fill("gateways", table(rows, ["gateway", "routers", "connections", "traffic"]));
}

function showMap(svg) {
  if (svg !== drawn) {
    const before = map;
    drawn = byId("map").innerHTML = svg;
    map = new MapWindow(byId("map").querySelector(".map"));
    if (before) map.show(before.zoom, before.left, before.top);
    drawProposal();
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
    const advice = id ? "It has not reported." : "Click a router on the map to see its details.";
    return fill("router", make("div", { className: "body hint" }, advice));
  }
  const facts = [
    ["Role", router.stale ? `silent for ${Math.round(router.age_s)} s` : router.role],
    router.parent && ["Parent", routerLink(router.parent)],
    router.parent && ["Home gateway", make("span", {}, routerLink(router.gateway), `, ${counted(router.hops, "hop")} away`)],
    ["Why", router.reason],
    router.standby && ["Uplink", "on standby"],
    router.routers_reachable !== null && ["Mesh routes", `${count(router.mesh_routes_count)}, to ${counted(router.routers_reachable, "router")}`],
    router.gateway && ["Connections", router.keeps_connections ? "keep their gateway" : "would break at a change of gateway"],
    ["Mean demand", `${rate(router.demand_mbps)}; with all behind it, ${rate(router.load_mbps)}`],
    ["Path", `${percent(router.path_utilisation)} full at its busiest`],
    ["Prefixes", router.prefixes.join(", ") || "none"],
    router.plan_state && ["Roll-out", STATE_WORDS[router.plan_state] ?? router.plan_state],
    ...Object.entries(router.plan).map(([what, text]) => [`Planned ${what}`, text]),
  ];
  const neighbours = router.neighbours.map((n) => [routerLink(n.node_id), rate(n.capacity_mbps), percent(n.loss), figure(n.price)]);
  const exits = router.exits.map((e) => [routerLink(e.gateway), percent(e.share), count(e.connections), rate(e.traffic_mbps ?? 0)]);
  const notes = [...router.problems, ...router.plan_notes];
  fill(
    "router",
    notes.length && make("div", { className: "body" }, notes.map(warning)),
    table(facts.filter(Boolean)),
    exits.length && make("div", { className: "scroll" }, table(exits, ["gateway", "new", "open", "traffic"])),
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
    showGateways(status.gateways);
    await showRouter();
    showMap(await (await get(`map.svg${byId("map").clientWidth < NARROW_PX ? "?narrow=true" : ""}`)).text());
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
document.querySelector("input[type=search]").addEventListener("input", ({ target }) => {
  target.setAttribute("aria-invalid", !map?.find(target.value.trim().toLowerCase()));
  const found = byId("map").querySelector(".found");
  if (found) location.replace(linkTo(found.dataset.id));
});
for (const button of document.querySelectorAll("[data-zoom]")) {
  button.addEventListener("click", () => map?.zoomBy(+button.dataset.zoom));
}
addEventListener("hashchange", () => { markChosen(); showRouter(); });
refresh();
