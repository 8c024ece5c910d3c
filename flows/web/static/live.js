// The live page. The server words and judges everything, by its own clock. This only keeps asking.

const REFRESH_MS = 15_000, PATIENCE_MS = 10_000;
const byId = (id) => document.getElementById(id);
// Without any user and password that the page's own address holds, which fetch refuses.
const address = (path) => new URL(path, location.origin + location.pathname);
const shown = {}, loading = new Set();
let page, heardAt, timer, asked = 0, drawnAt;

// A script that failed to load is tried again at each refresh.
function load(path, isThere) {
  if (isThere || loading.has(path)) return;
  loading.add(path);
  const script = Object.assign(document.createElement("script"), { src: address(path) });
  script.onload = () => draw();
  script.onerror = () => {
    loading.delete(path);
    script.remove();
  };
  document.head.append(script);
}

function draw() {
  if (!page || !window.drawPlots) return;
  drawPlots(document, page.now);
  drawnAt = page.now;
}

function put(id, html) {
  if (shown[id] === html) return false;
  // What is open and what has the focus stay so, wherever they are in the new content.
  const holder = byId(id), all = (selector) => [...holder.querySelectorAll(selector)];
  const nameOf = (x) => x.closest("[data-key]")?.dataset.key ?? x.getAttribute("href") ?? x.textContent.replace(/\d/g, "").slice(0, 40);
  const open = all("details[open]").map(nameOf);
  const focused = holder.contains(document.activeElement) && nameOf(document.activeElement);
  for (const plot of holder.querySelectorAll(".plot")) window.Plotly?.purge(plot);
  holder.innerHTML = shown[id] = html;
  for (const fold of all("details")) fold.open = open.includes(nameOf(fold));
  all("a, summary, [tabindex]").find((x) => nameOf(x) === focused)?.focus({ preventScroll: true });
  return true;
}

function offerZones({ shown, usual }) {
  const select = byId("zone"), here = Intl.DateTimeFormat().resolvedOptions().timeZone;
  if (!select.length) {
    const names = new Set([usual, shown, here, "UTC", ...Intl.supportedValuesOf("timeZone")]);
    select.append(...[...names].map((name) => new Option(name)));
  }
  if (select !== document.activeElement) select.value = shown;
}

function show(answer) {
  page = answer;
  offerZones(page.zones);
  const changed = Object.keys(page.parts).filter((id) => put(id, page.parts[id]));
  byId("sites").hidden = !page.parts.fleet;
  byId("trouble").hidden = true;
  document.body.classList.remove("out-of-touch");
  document.title = `${page.status === "ok" ? "" : `(${page.status}) `}${page.title}: power forecast`;
  if (changed.includes("bid") || changed.includes("figures") || !(Math.abs(page.now - drawnAt) < 60)) draw();
}

// What is on the page may no longer hold, so none of it may look well.
function loseTouch(why) {
  Object.assign(byId("trouble"), { textContent: why, hidden: false });
  document.body.classList.add("out-of-touch");
  for (const badge of document.querySelectorAll("#status .badge, .badge.ok")) {
    Object.assign(badge, { textContent: "no contact", className: "badge no-contact" });
  }
  delete shown.head;
  delete shown.fleet;
  document.title = `(no contact) ${page?.title ?? "Power forecast"}`;
}

async function ask() {
  const url = address(`live.json${location.search}`);
  url.searchParams.set("viewer", Intl.DateTimeFormat().resolvedOptions().timeZone ?? "");
  url.searchParams.set("find", byId("search").value.trim());
  url.searchParams.set("have", page?.version ?? "");
  try {
    const response = await fetch(url, { cache: "no-store", signal: AbortSignal.timeout(page ? PATIENCE_MS : 6 * PATIENCE_MS) });
    if (response.ok) return { answer: await response.json() };
    if (response.status === 401) return { why: "The password no longer holds. Reload the page." };
    if (response.status === 422) return { why: "The page's address is not understood. Remove what follows its question mark." };
    return { why: (await response.json()).detail };
  } catch {
    return {};
  }
}

async function refresh() {
  clearTimeout(timer);
  load("plots.js", window.drawPlots);
  load("plotly.js", window.Plotly);
  // A machine that slept has heard nothing meanwhile. Its clock serves for no more than that.
  if (Math.abs(Date.now() - heardAt) > 6 * REFRESH_MS) loseTouch("This page has been asleep. It is asking the server.");
  const turn = ++asked, { answer, why } = await ask();
  if (turn !== asked) return;
  timer = setTimeout(refresh, REFRESH_MS);
  heardAt = Date.now();
  if (answer) show(answer);
  else loseTouch(why ?? "The server does not answer, so this page may be out of date. It keeps trying.");
}

byId("search").addEventListener("input", () => {
  clearTimeout(timer);
  timer = setTimeout(refresh, 150);
});
byId("zone").addEventListener("change", ({ target }) => {
  const query = new URLSearchParams(location.search);
  query.set("zone", target.value);
  location.search = query;
});
document.addEventListener("visibilitychange", () => document.hidden || refresh());
refresh();
