// Each region: its totals, and a tile for each server with a bar for each resource.

const REGIONS_PER_PAGE = 6;
const SERVERS_PER_PAGE = 120;
const COLOURS = 6;

const naturally = new Intl.Collator("en", { numeric: true }).compare;
const colours = new Map(); // a resource has the same one in every region
let regionCards = new Map();

function colourOf(resource) {
  if (!colours.has(resource)) colours.set(resource, `colour-${colours.size % COLOURS}`);
  return colours.get(resource);
}

class RegionCard {
  #totals = html("div");
  #tiles = html("div", { class: "states" });

  constructor(region) {
    const nav = html("nav", { "aria-label": "Pages of servers", hidden: "" });
    const load = (after) => ask("servers", { region, after, limit: SERVERS_PER_PAGE });
    this.element = html("article", { class: "card" }, this.#totals, this.#tiles, nav);
    this.pager = new Pager(nav, SERVERS_PER_PAGE, load, (servers) => {
      hideTooltip();
      const loads = [...servers].sort((a, b) => naturally(a.id, b.id));
      const before = loads.map((load) => load.before).filter(Boolean); // only in a report
      fill(
        this.#tiles,
        before.length > 0 && tilesOf("Before", before),
        tilesOf(`${before.length ? "After" : "Servers"}, with a bar for each resource`, loads),
      );
    });
  }

  describe({ region, servers, resources, fullness }) {
    const total = fullness.reduce((sum, count) => sum + count);
    const unusual = Object.entries(servers).filter(([state]) => state !== "active");
    fill(
      this.#totals,
      html(
        "div",
        { class: "heading" },
        html("h2", {}, named(region)),
        html(
          "p",
          {},
          unusual.map(([state, count]) =>
            html("span", { class: `badge ${state}` }, `${number(count)} ${state}`),
          ),
          quiet(counted(total, "server")),
        ),
      ),
      html("div", { class: "meters" }, Object.entries(resources).map(resourceMeter)),
      total > SERVERS_PER_PAGE && fullnessChart(fullness),
    );
  }
}

const tilesOf = (caption, servers) =>
  html(
    "figure",
    {},
    html("figcaption", {}, caption),
    html("div", { class: "tiles" }, servers.map(serverTile)),
  );

function resourceMeter([resource, figures]) {
  const bar = html("i", { class: colourOf(resource), style: { width: percent(shareOf(figures)) } });
  const price = tooltip(() => ["What one more unit would earn"]);
  return [
    named(resource),
    html("span", { class: "meter" }, bar),
    html("b", {}, figures.capacity ? percent(shareOf(figures)) : "–"),
    quiet(useOf(figures)),
    html("span", { class: "quiet price", ...price }, `worth ${priceOf(figures)}`),
  ];
}

/** Where the tiles of one page cannot show a whole region. */
function fullnessChart(counts) {
  const most = Math.max(...counts);
  const columns = counts.map((count, tenth) =>
    html(
      "div",
      {},
      count > 0 && number(count),
      html("i", { style: { height: `${count && Math.max(2, (44 * count) / most)}px` } }),
      quiet(`${10 * tenth}–${10 * tenth + 10}%`),
    ),
  );
  const caption = html("figcaption", {}, "All servers, by the use of their fullest resource");
  return html("figure", {}, caption, html("div", { class: "fullness" }, columns));
}

function serverTile(server) {
  const resources = Object.entries(server.resources).filter(([, load]) => load.capacity);
  const shares = resources.map(([name, load]) => `${name} ${percent(shareOf(load), 0)}`);
  const details = () => [
    [html("b", {}, named(server.id)), ` ${server.state}, ${counted(server.apps, "app")}`],
    ...resources.map(([name, load]) => [
      html("i", { class: `key ${colourOf(name)}` }),
      named(name),
      ` ${percent(shareOf(load), 0)}, ${useOf(load)}`,
    ]),
  ];
  const attributes = {
    class: `tile ${server.state}`,
    "aria-label": [server.id, server.state, ...shares].join(", "),
    onclick: () => showApps({ server: server.id }),
    ...tooltip(details),
  };
  const bars = resources.map(([name, load]) =>
    html("i", { class: colourOf(name), style: { height: percent(shareOf(load)) } }),
  );
  return html("button", attributes, bars);
}

function drawRegions(regions) {
  // A card that stays keeps the page of servers that it is on.
  const kept = regionCards;
  regionCards = new Map(
    regions.map(({ region }) => [region, kept.get(region) ?? new RegionCard(region)]),
  );
  for (const region of regions) regionCards.get(region.region).describe(region);
  const cards = [...regionCards.values()];
  const added = cards.filter((card) => !card.element.isConnected);
  if (added.length || cards.length !== kept.size) {
    fill(
      byId("region-cards"),
      cards.map((card) => card.element),
    );
  }
  return Promise.all(added.map((card) => card.pager.refresh()));
}

const loadRegions = (after) => ask("regions", { after, limit: REGIONS_PER_PAGE });

const regionPager = new Pager(byId("region-pages"), REGIONS_PER_PAGE, loadRegions, drawRegions);

// A move can change servers and leave the totals as they were, so the two are asked for apart.
const refreshRegions = () =>
  Promise.all([
    regionPager.refresh(),
    ...[...regionCards.values()].map((card) => card.pager.refresh()),
  ]);
