"use strict";

const MOST_CHANGES_LISTED = 500;

/** What is shown for approval: the request that would carry it out, and the dry run's answer. */
let proposal = null;
let running = null;

/** The token lives in this tab alone, and is sent only in a header, which no other site can add. */
async function post(route, body, token = sessionStorage.token) {
  const response = await fetch(`api/v1/${route}`, {
    method: "POST",
    headers: { "Authorization": `Bearer ${token}`, "Content-Type": "application/json" },
    body: JSON.stringify(body),
    signal: running.signal,
  }).catch((error) => {
    throw error.name === "AbortError" ? error : new Error("The controller does not answer.");
  });
  if (response.status === 401) lock();
  const answer = await response.json().catch(() => ({ error: `the answer is ${response.status} ${response.statusText}` }));
  if (answer.error) throw new Error(`Refused: ${answer.error}`);
  return answer;
}

/** One request at a time. Only a search can be abandoned, since a roll-out that was asked for may have begun. */
async function attempt(doing, work, { abandonable = false } = {}) {
  running = new AbortController();
  for (const controls of document.querySelectorAll("fieldset")) controls.disabled = true;
  byId("abandon").hidden = !abandonable;
  fill("steer-note", hint(doing));
  try {
    const outcome = await work();
    fill("steer-note", outcome && hint(outcome));
  } catch (error) {
    fill("steer-note", error.name === "AbortError" ? hint("The search was abandoned.") : make("p", { className: "reason" }, withCode(error.message)));
    byId("steer-note").scrollIntoView({ block: "nearest" });
  }
  for (const controls of document.querySelectorAll("fieldset")) controls.disabled = false;
  byId("abandon").hidden = true;
}

function unlock(token) {
  return attempt("Checking the token…", async () => {
    if (!/^[!-~]+$/.test(token)) throw new Error("A token is one word of ASCII characters.");
    const { planners } = await post("token", {}, token);
    sessionStorage.token = token;
    fill("planner", planners.map((name) => make("option", {}, name)));
    byId("token").value = "";
    document.body.classList.add("unlocked");
  });
}

function lock() {
  sessionStorage.removeItem("token");
  document.body.classList.remove("unlocked");
  showProposal(null);
  fill("steer-note");
}

async function propose(title, route, request, summary = []) {
  showProposal({ title, route, request, summary, ...await post(route, { ...request, dry_run: true }) });
  byId("proposal").scrollIntoView({ block: "start" });
}

function showProposal(shown) {
  proposal = shown;
  byId("proposal").hidden = byId("changes").hidden = !shown;
  drawProposal();
  if (!shown) return;
  const { title, route, summary, changes, routers, warnings, work } = shown;
  const changed = new Set(changes.map(({ router }) => router)).size;
  const held = routers > changed ? `, and holds ${counted(routers - changed, "other")} in place` : "";
  fill("proposal-title", `${title} changes ${changed ? counted(changed, "router") : "no router"}${held}.`);
  fill("proposal-notes", summary, warnings.map(warning), work.map((text) => warning(`To do: ${text}.`)));
  fill("confirm", route === "apply" ? "Apply" : "Roll back");
  const rows = changes.slice(0, MOST_CHANGES_LISTED).map((c) => [routerLink(c.router), c.what, c.now, c.planned]);
  fill(
    "changes",
    changes.length && table(rows, ["router", "what", "now", "planned"]),
    changes.length > rows.length && make("div", { className: "body" }, hint(`And ${changes.length - rows.length} more.`)),
  );
}

/** Over the live map, which is replaced as the mesh changes. */
function drawProposal() {
  const map = byId("map");
  map.querySelector(".difference")?.remove();
  map.classList.toggle("compared", Boolean(proposal));
  if (!proposal || !map.querySelector(".nodes")) return;
  const places = new Map([...map.querySelectorAll(".nodes > g")].map((node) => {
    const { e: x, f: y } = node.transform.baseVal[0].matrix;
    return [node.dataset.id, `${x} ${y}`];
  }));
  const line = (kind, from, to) =>
    places.has(from) && places.has(to) && shape("path", { class: kind, d: `M${places.get(from)}L${places.get(to)}` });
  const changed = new Set(proposal.changes.map(({ router }) => router));
  map.querySelector(".links").after(shape(
    "g",
    { class: "difference" },
    [...changed].map((router) => line("changed", router, router)),
    proposal.moves.map(({ router, parent }) => line("dropped", router, parent)),
    proposal.moves.map(({ router, planned_parent: parent }) => line("added", router, parent)),
  ));
}

function onSubmit(id, action) {
  byId(id).addEventListener("submit", (event) => { event.preventDefault(); action(); });
}

onSubmit("unlock", () => unlock(byId("token").value.trim()));
onSubmit("plan", () => {
  const request = { planner: byId("planner").value, time_limit_s: +byId("time-limit").value, skip_unreachable: byId("skip").checked };
  showProposal(null);
  attempt(`Planning, for up to ${request.time_limit_s} s…`, async () => {
    const { id, plan, headline } = await post("plans", request);
    if (!["optimal", "feasible"].includes(plan.status)) throw new Error(`No plan was found: ${plan.reason ?? headline}`);
    const summary = [make("p", {}, `Planned: ${headline}${plan.status === "optimal" ? " This is proved optimal." : ""}`), ...plan.warnings.map(warning)];
    await propose(`Plan ${id}`, "apply", { plan: id }, summary);
  }, { abandonable: true });
});
byId("plan-file").addEventListener("change", ({ target }) => attempt("Reading the plan…", async () => {
  const [file] = target.files;
  const text = await file.text();
  target.value = "";
  let plan;
  try {
    plan = JSON.parse(text);
  } catch (error) {
    throw new Error(`${file.name} is not JSON: ${error.message}`);
  }
  if (plan?.constructor !== Object) throw new Error(`${file.name} is not a plan.`);
  await propose(file.name, "apply", { plan });
}));
byId("open").addEventListener("click", () => byId("plan-file").click());
byId("rollback").addEventListener("click", () => attempt("Comparing…", () => propose("Rolling back", "rollback", {})));
byId("withdraw").addEventListener("click", () =>
  attempt("Comparing…", () => propose("Withdrawing every plan", "rollback", { all: true })));
byId("confirm").addEventListener("click", () => attempt("Rolling out…", async () => {
  const { route, request, based_on } = proposal;
  showProposal(null);
  const { rollout } = await post(route, { ...request, based_on });
  byId("rollout").scrollIntoView({ block: "nearest" });
  return `Roll-out ${rollout} has begun.`;
}));
byId("discard").addEventListener("click", () => showProposal(null));
byId("abandon").addEventListener("click", () => running.abort());
byId("lock").addEventListener("click", lock);
byId("unencrypted").hidden = isSecureContext;
if (sessionStorage.token) unlock(sessionStorage.token);
