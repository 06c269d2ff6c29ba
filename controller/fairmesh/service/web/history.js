"use strict";

const HISTORY_EVERY_MS = 10000;
const SHORTEST_SPAN_S = 600;
const CHART = { height: 190, top: 10, bottom: 166, left: 44, right: 14 };
// The map's first colours, which it also gives out by name.
const COLOURS = ["#2b6cb0", "#2f9e6b", "#8a56c2", "#14a3b8", "#d35fa0", "#8a9a1f", "#8c6239"];
const OTHERS = { name: "others", colour: "#a9b6c2" };

let lastDay = null;

const clockTime = (seconds) => new Date(1000 * seconds).toLocaleTimeString([], { hour: "2-digit", minute: "2-digit", hourCycle: "h23" });

/** Axes for one chart. `yOf` maps a value to between 0 at the bottom and 1 at the top. */
function axes(id, ticks, yOf) {
  const { now, samples } = lastDay, width = byId(id).clientWidth, right = width - CHART.right;
  const start = Math.min(samples[0].at, now - SHORTEST_SPAN_S);
  const x = (at) => +(CHART.left + (right - CHART.left) * (Math.min(at, now) - start) / (now - start)).toFixed(1);
  const y = (value) => +(CHART.bottom + (CHART.top - CHART.bottom) * yOf(value)).toFixed(1);
  const step = 60 * [1, 2, 5, 10, 15, 30, 60, 120, 180, 360, 720, 1440].find((minutes) => (now - start) / 60 / minutes <= width / 70);
  const offset = 60 * new Date().getTimezoneOffset(), times = [];
  for (let at = Math.ceil((start - offset) / step) * step + offset; at <= now; at += step) times.push(at);
  const grid = [
    ticks.map((tick) => shape("path", { class: "grid", d: `M${CHART.left} ${y(tick)}H${right}` })),
    ticks.map((tick) => shape("text", { x: CHART.left - 6, y: y(tick) + 4, "text-anchor": "end" }, figure(tick))),
    times.map((at) => shape("text", { x: x(at), y: CHART.bottom + 17, "text-anchor": "middle" }, clockTime(at))),
  ].flat();
  const marks = lastDay.events.filter(({ kind, at }) => kind === "rollout" && at >= start).map(({ at, text }) =>
    shape("path", { class: "mark", d: `M${x(at)} ${CHART.top}V${CHART.bottom}` }, shape("title", {}, `${clockTime(at)}\n${text}`)));
  const draw = (label, ...shapes) => shape("svg", { viewBox: `0 0 ${width} ${CHART.height}`, role: "img", "aria-label": label }, grid, ...shapes, marks);
  return { x, y, right, draw };
}

/** Runs of samples without a gap, so that nothing is drawn for a time of which nothing is known. */
function runsOf(samples) {
  const runs = [];
  samples.forEach((sample, index) => {
    if (sample.at !== samples[index - 1]?.at + lastDay.sample_s) runs.push([]);
    runs.at(-1).push(sample);
  });
  return runs;
}

/** Each sample's value holds for its minute. */
const steps = (run, x, yOf) => run.flatMap((s) => [`${x(s.at)} ${yOf(s)}`, `${x(s.at + lastDay.sample_s)} ${yOf(s)}`]);

/** On a logarithmic scale: an idle mesh can carry a thousand times its demand, and what matters is near 1. */
function showLevels() {
  const samples = lastDay.samples.filter((sample) => sample.service_level);
  if (!samples.length) return fill("levels", hint(lastDay.samples.length ? "No capacity has limited the mesh." : "Nothing is recorded yet."));
  const levels = samples.map((sample) => sample.service_level);
  const least = Math.min(...levels, 0.99), most = Math.max(...levels, 1.01), base = most / least > 32 ? 10 : 2;
  const power = (value) => Math.log(value) / Math.log(base), low = Math.floor(power(least)), high = Math.ceil(power(most));
  const ticks = Array.from({ length: high - low + 1 }, (_, index) => base ** (low + index));
  const { x, y, right, draw } = axes("levels", ticks, (value) => (power(value) - low) / (high - low));
  const overload = shape("path", { class: "overload", d: `M${CHART.left} ${y(1)}H${right}V${CHART.bottom}H${CHART.left}Z` });
  const d = runsOf(samples).map((run) => `M${steps(run, x, (sample) => y(sample.service_level)).join("L")}`).join("");
  const worst = samples.reduce((a, b) => b.service_level < a.service_level ? b : a);
  const words = `The lowest was ${figure(worst.service_level)}, at ${clockTime(worst.at)}. Below 1, the mesh cannot carry its demand.`;
  fill("levels", draw(words, overload, shape("path", { class: "level", d })), hint(words));
}

function showTraffic() {
  const { samples } = lastDay, totals = new Map();
  for (const [id, mbps] of samples.flatMap((sample) => Object.entries(sample.traffic_mbps))) totals.set(id, (totals.get(id) ?? 0) + mbps);
  if (!totals.size) return fill("traffic", hint("Nothing is recorded yet."));
  const ranked = [...totals.keys()].sort((a, b) => totals.get(b) - totals.get(a));
  const bands = ranked.slice(0, COLOURS.length).sort().map((id, index) => ({ name: id, colour: COLOURS[index], ids: [id] }));
  if (ranked.length > bands.length) bands.push({ ...OTHERS, ids: ranked.slice(bands.length) });
  const sumOf = (ids, { traffic_mbps: rates }) => ids.reduce((sum, id) => sum + (Object.hasOwn(rates, id) ? rates[id] : 0), 0);
  const peak = Math.max(...samples.map((sample) => sumOf(ranked, sample)), 1e-3), unit = 10 ** Math.floor(Math.log10(peak / 4));
  const step = unit * [1, 2, 5, 10].find((factor) => 4 * factor * unit >= peak), count = Math.ceil(peak / step);
  const { x, y, draw } = axes("traffic", Array.from({ length: count + 1 }, (_, index) => index * step), (value) => value / (count * step));
  const areas = bands.map(({ name, colour, ids }, index) => {
    const below = bands.slice(0, index).flatMap((band) => band.ids);
    const edge = (run, stacked) => steps(run, x, (sample) => y(sumOf(stacked, sample)));
    const d = runsOf(samples).map((run) => `M${[...edge(run, [...below, ...ids]), ...edge(run, below).reverse()].join("L")}Z`).join("");
    const mean = samples.reduce((sum, sample) => sum + sumOf(ids, sample), 0) / samples.length;
    return shape("path", { class: "band", d, fill: colour }, shape("title", {}, `${name}\n${rate(mean)} on average`));
  });
  const legend = bands.map(({ name, colour }) => make("span", {}, make("i", { style: `background: ${colour}` }), name));
  fill("traffic", draw(`At most ${rate(peak)} in all`, areas), make("p", { className: "states" }, legend));
}

function showHistory() {
  if (!lastDay) return;
  showLevels();
  showTraffic();
  const rows = lastDay.events.map(({ at, kind, text }) =>
    [clockTime(at), make("span", { className: "event" }, make("i", { className: kind, title: kind }), withCode(text))]);
  fill("events", table(rows.reverse()));
}

async function refreshHistory() {
  lastDay = await get("api/v1/history").then((response) => response.json()).catch(() => lastDay);
  setTimeout(refreshHistory, HISTORY_EVERY_MS);
  showHistory();
}

addEventListener("resize", showHistory);
refreshHistory();
