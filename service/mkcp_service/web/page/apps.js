// The search: where an app runs, or why it does not. Its terms are kept in the address.

const APPS_PER_PAGE = 5;
const HOSTS_SHOWN = 6;
const TYPING_PAUSE_MS = 120;

function currentSearch() {
  const terms = new URLSearchParams(location.hash.slice(1));
  return Object.fromEntries(
    ["search", "status", "server"].map((key) => [key, terms.get(key) ?? ""]),
  );
}

/** A jump from elsewhere on the page, which the browser's back button undoes. */
function showApps(terms) {
  location.hash = encoded(terms);
  byId("apps").scrollIntoView({ block: "nearest" });
}

function refineSearch(terms) {
  history.replaceState(null, "", `#${encoded({ ...currentSearch(), ...terms })}`);
  return searchChanged();
}

function searchChanged() {
  const { search, status, server } = currentSearch();
  if (byId("search").value.trim() !== search) byId("search").value = search;
  for (const button of byId("statuses").children) {
    button.setAttribute("aria-pressed", button.value === status);
  }
  const everywhere = link("Show all", () => refineSearch({ server: "" }));
  fill(byId("server-filter"), html("span", {}, "On ", html("b", {}, named(server))), everywhere);
  byId("server-filter").hidden = !server;
  return appPager.restart();
}

async function loadApps(after) {
  const terms = currentSearch();
  const page = await ask("apps", { ...terms, after, limit: APPS_PER_PAGE });
  const isExact = (report) => report.app === terms.search;
  // The app with exactly this id comes first, however many others contain it.
  let exact = page.items.find(isExact);
  if (!exact && terms.search && !after && page.next !== null && !terms.status && !terms.server) {
    exact = await ask("app", { id: terms.search }).catch((error) => {
      if (error.status !== 404) throw error;
    });
  }
  const items = exact ? [exact, ...page.items.filter((report) => !isExact(report))] : page.items;
  return { ...page, items };
}

function drawApps(reports) {
  const nothing = html("li", { class: "quiet" }, "No app matches.");
  fill(byId("app-list"), reports.length ? reports.map(appEntry) : nothing);
}

function appEntry(report) {
  const { request, status } = report;
  const regions = new Set([
    ...Object.keys(request?.demand ?? {}),
    ...Object.keys(report.servers ?? {}),
  ]);
  const note = noteOn(report);
  return html(
    "li",
    {},
    html(
      "div",
      { class: "title" },
      html("b", {}, named(report.app)),
      badge(status),
      status === "placed" && report.reasons.length > 0 && badge("blocked"),
      report.short.length > 0 && badge("short"),
      request?.pinned && badge("pinned"),
      Boolean(request?.priority) && quiet(`priority ${request.priority}`),
      request && quiet(`earns ${number(request.profit)}`),
    ),
    html(
      "div",
      { class: "places" },
      [...regions].map((region) => placeOf(report, region)),
    ),
    [...report.reasons, ...report.short].map(({ code, detail }) =>
      html("p", { class: "reason" }, html("b", {}, inWords(code)), " ", named(detail)),
    ),
    note && html("p", { class: "quiet" }, note),
  );
}

function placeOf({ request, servers, running }, region) {
  const own = (mapping) => (mapping && Object.hasOwn(mapping, region) ? mapping[region] : null);
  const server = own(servers);
  if (Array.isArray(server) || (!server && request?.replicas))
    return copiesOf(request, region, server, running && (own(running) ?? []));
  const amounts = Object.entries(own(request?.demand) ?? {}).map(([resource, amount]) =>
    named(`${resource} ${quantity(Number(amount))}`),
  );
  return html(
    "span",
    {},
    named(region),
    server && [" on ", link(server, () => showApps({ server }))],
    running && own(running) !== server && unconfirmed(own(running)),
    amounts.length > 0 && quiet(" (", joined(amounts, ", "), ")"),
  );
}

function copiesOf(request, region, servers, running) {
  const count = request?.replicas;
  const ownCount = typeof count === "object" && Object.hasOwn(count, region) ? count[region] : 1;
  const asked = servers?.length ?? (typeof count === "number" ? count : ownCount);
  const hosts = (servers ?? []).filter(Boolean);
  const shown = [...new Set(hosts)].slice(0, HOSTS_SHOWN);
  const more = new Set(hosts).size - shown.length;
  const confirmed = (servers ?? []).filter((server, at) => server && server === running?.[at]);
  const demand = request && Object.hasOwn(request.demand, region) ? request.demand[region] : {};
  const amounts = Object.entries(demand).map(([name, amount]) =>
    named(`${name} ${quantity(Number(amount))}`),
  );
  const links = shown.map((server) => link(server, () => showApps({ server })));
  return html(
    "span",
    {},
    named(region),
    `: ${number(hosts.length)} of ${number(asked)}`,
    shown.length > 0 && [" on ", joined(links, ", ")],
    more > 0 && ` and ${number(more)} more`,
    running && confirmed.length < hosts.length && quiet(`, ${number(confirmed.length)} running`),
    amounts.length > 0 && quiet(" (each ", joined(amounts, ", "), ")"),
  );
}

const unconfirmed = (server) =>
  server ? quiet(", still on ", named(server)) : quiet(", not yet running");

function noteOn({ status, outdated, asking_profit: asking }) {
  if (status === "pending") return "It waits for the next plan.";
  if (status === "withdrawn") return "The next plan stops whatever runs of it.";
  if (outdated) return "Its request has changed since the latest solve began.";
  return asking !== null && `It would have to earn about ${number(asking)}.`;
}

const appPager = new Pager(byId("app-pages"), APPS_PER_PAGE, loadApps, drawApps);

let typing;
byId("search").addEventListener("input", ({ target }) => {
  clearTimeout(typing);
  // A new search is over all apps: a filter left from before would hide the answer.
  const terms = { search: target.value.trim(), status: "", server: "" };
  typing = setTimeout(() => {
    refineSearch(terms).then(() => byId("apps").scrollIntoView({ block: "nearest" }));
  }, TYPING_PAUSE_MS);
});
byId("statuses").addEventListener("click", ({ target }) => {
  if (target.matches("button")) refineSearch({ status: target.value });
});
addEventListener("hashchange", searchChanged);
addEventListener("keydown", (event) => {
  if (event.key === "/" && !event.target.matches("input")) {
    event.preventDefault();
    byId("search").focus();
    byId("search").select();
  }
});
