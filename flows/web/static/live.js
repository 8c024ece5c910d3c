// The live page. Whatever comes from the feed is set as text, never as markup.

import { drawFan, localTime } from "./chart.js";

const REFRESH_SECONDS = 15, SITES_LISTED = 100, RUNS_TO_JUDGE = 24, LONGEST_REASON = 300;
const HOUR = 3600;
const site = new URLSearchParams(location.search).get("site");
const byId = (id) => document.getElementById(id);
let view;

function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

function say(id, text) {
  Object.assign(byId(id), { textContent: text || "", hidden: !text });
}

const address = (path, query) => `${path}?${new URLSearchParams(Object.entries(query).filter(([, x]) => x))}`;
const amount = (value) =>
  value == null ? "" : value.toLocaleString("en", value < 10 ? { maximumSignificantDigits: 3 } : { maximumFractionDigits: value < 100 ? 1 : 0 });
const number = (text) => element("td", { className: "n" }, text);
const badge = (status) => `badge ${status.replace(" ", "-")}`;

function duration(seconds) {
  if (seconds < 1.5 * HOUR && seconds !== HOUR) return `${Math.max(Math.round(seconds / 60), 0)} min`;
  return seconds <= 48 * HOUR ? `${Math.round(seconds / HOUR)} h` : `${Math.round(seconds / HOUR / 24)} days`;
}

function showStatus() {
  const age = Date.now() / 1000 - view.forecast.issued, isStale = age > view.stale_after;
  const status = isStale ? "stale" : view.status;
  Object.assign(byId("status"), { textContent: status, className: badge(status) });
  const trained = view.model_age_hours > 0 ? `, trained ${duration(view.model_age_hours * HOUR)} before` : "";
  say("about", `Issued ${localTime(view.forecast.issued)}, ${duration(age)} ago, by ${view.model}${trained}.`);
  say("stale", isStale && `This forecast is ${duration(age)} old. The feed has published no newer one.`);
}

function showTiles() {
  const { forecast, readings, step, delivery } = view;
  const tile = (title, value, detail) =>
    element("div", {}, element("dt", {}, title), element("dd", {}, value, element("small", {}, detail)));
  const steps = Math.min(forecast.mean.length, (24 * HOUR) / step);
  const energy = (forecast.mean.slice(0, steps).reduce((sum, x) => sum + x) * step) / HOUR;
  const last = readings.values.findLastIndex((value) => value != null);
  const chance = Math.round(100 * (forecast.levels[3] - forecast.levels[0]));
  const [low, , , high] = forecast.bands.map((band) => amount(band[0]));
  const tiles = [
    last >= 0 && tile("Last reading", `${amount(readings.values[last])} MW`, `of ${amount(view.capacity)}, ${localTime(readings.times[last])}`),
    tile(`First ${duration(step)}`, `${amount(forecast.mean[0])} MW`, `${chance}% between ${low} and ${high}`),
    tile(`First ${duration(steps * step)}`, `${amount(energy)} MWh`, `at least ${amount(Math.min(...forecast.available.slice(0, steps)))} MW can run`),
    delivery && tile(`Delivery on ${delivery.day}`, `${amount(delivery.mwh)} MWh`, view.market_zone),
  ];
  byId("tiles").replaceChildren(...tiles.filter(Boolean));
}

function showCharts() {
  const { forecast, readings, previous, earlier, step, capacity } = view;
  const last = forecast.times.at(-1);
  const first = forecast.issued - Math.min(24 * HOUR, Math.max(6 * HOUR, Math.ceil((last - forecast.issued) / 2 / HOUR) * HOUR));
  drawFan(byId("fan"), { forecast, readings, previous, step, first, last, capacity });
  const end = earlier && Math.min(forecast.issued - step, earlier.times.at(-1));
  const isComparable = earlier && end > earlier.issued && end >= readings.times[0];
  byId("earlier").hidden = !isComparable;
  if (isComparable) drawFan(byId("earlier"), { forecast: earlier, readings, step, first: earlier.issued, last: end, capacity });
  const drawn = isComparable ? `The forecast of ${localTime(earlier.issued)}, against what happened. ` : "";
  const whose = view.site ? "" : ", as means over the sites";
  say("record", drawn + (view.scores.length ? `The table scores the last week's runs${whose}.` : "No earlier run has been observed yet."));
}

function showScores() {
  const verdict = (x) => (x.calibrated < 1 ? (view.site ? "no" : "not all") : x.n < RUNS_TO_JUDGE ? "too early" : "yes");
  const rows = view.scores.map((x) => {
    const cells = [`${Math.round(x.n)}`, amount(x.pinball), `${x.coverage.toFixed(0)}% of ${x.interval}%`, verdict(x)];
    return element("tr", {}, element("td", {}, duration(x.horizon * HOUR)), ...cells.map(number));
  });
  byId("scores").hidden = !rows.length;
  byId("scores").tBodies[0].replaceChildren(...rows);
}

function showFleet() {
  const wanted = byId("search").value.trim().toLowerCase();
  const found = view.fleet.filter((x) => x.name.toLowerCase().includes(wanted));
  const rows = found.slice(0, SITES_LISTED).map((x) => {
    const name = x.status === "left out" ? x.name : element("a", { href: address("./", { site: x.name }) }, x.name);
    const reason = x.reason ? [element("p", { className: "note" }, x.reason)] : [];
    const status = element("td", {}, element("span", { className: badge(x.status) }, x.status));
    return element("tr", {}, element("td", {}, name, ...reason), status, number(amount(x.last_power_mw)), number(amount(x.capacity_mw)));
  });
  byId("fleet").hidden = view.fleet.length < 2;
  byId("fleet").querySelector("tbody").replaceChildren(...rows);
  say("more", found.length > rows.length ? `${found.length - rows.length} more. Search to find them.` : !found.length && "No site has such a name.");
}

function showDownloads() {
  const tables = view.site
    ? { summary: "summary", quantiles: "quantiles", "day ahead": "day_ahead" }
    : { summary: "portfolio_summary", quantiles: "portfolio", "day ahead": "portfolio_day_ahead" };
  if (!view.delivery) delete tables["day ahead"];
  const links = Object.entries(tables).map(([label, table]) =>
    element("a", { href: address(`v1/runs/${view.run}/${table}`, { site: view.site, format: "csv" }), download: "" }, `${label} (CSV)`));
  byId("downloads").replaceChildren(...links);
}

function show() {
  const troubled = view.fleet.filter((x) => ["degraded", "left out"].includes(x.status)).length;
  const subject = view.site ?? `Total of ${view.fleet.filter((x) => x.status !== "left out").length} sites`;
  const isLong = !view.site && view.reason?.length > LONGEST_REASON;
  const [outer, inner] = [[0, 3], [1, 2]].map((pair) => pair.map((index) => +(100 * view.forecast.levels[index]).toFixed(1)).join(" to "));
  document.title = `${subject}: power forecast`;
  say("subject", subject);
  say("reason", isLong ? `${troubled} of the sites are degraded or left out. The list below says why.` : view.reason);
  say("zone", `Bands run from ${outer}% and ${inner}%. Times are local (${Intl.DateTimeFormat().resolvedOptions().timeZone}).`);
  byId("view").hidden = false;
  byId("to-total").hidden = !view.site || view.fleet.length < 2;
  byId("simulated").hidden = !view.is_simulated;
  byId("credit").hidden = !view.credits_open_meteo;
  for (const part of [showTiles, showCharts, showScores, showFleet, showDownloads]) part();
}

async function refresh() {
  try {
    const url = new URL(address("live.json", { site }), location.origin + location.pathname);
    const response = await fetch(url, { signal: AbortSignal.timeout(REFRESH_SECONDS * 1000) });
    const answer = await response.json();
    say("trouble", !response.ok && answer.detail);
    if (response.ok && answer.run !== view?.run) {
      view = answer;
      show();
    }
  } catch (error) {
    say("trouble", `The server does not answer, so this page may be out of date (${error.name}).`);
  }
  if (view) showStatus();
  setTimeout(refresh, REFRESH_SECONDS * 1000);
}

byId("search").addEventListener("input", showFleet);
refresh();
