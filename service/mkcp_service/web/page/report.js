// A report: one plan, beside the fleet as it was before.

const ROWS_PER_PAGE = 10;

function savings({ plan, before }) {
  const inUse = plan.servers - plan.idle_servers;
  if (before.server_cost === null || !before.servers)
    return figure("Servers in use", number(inUse), `${number(before.servers)} before`);
  const saved = before.server_cost - plan.server_cost;
  const share = before.server_cost ? `${percent(Math.abs(saved) / before.server_cost)} of ` : "on ";
  return figure(
    saved < 0 ? "Costs more" : "Saves",
    number(Math.abs(saved)),
    `${share}${number(before.server_cost)}; ${number(before.servers)} to ${counted(inUse, "server")}`,
  );
}

function pageThrough(path, nav, list, cells) {
  const load = (after) => ask(path, { after, limit: ROWS_PER_PAGE });
  const draw = (items) =>
    fill(
      byId(list),
      items.map((item) => html("tr", {}, cells(item))),
    );
  return new Pager(byId(nav), ROWS_PER_PAGE, load, draw).refresh();
}

const emptiedCells = ({ id, cost }) => [
  html(
    "td",
    {},
    link(id, () => showApps({ server: id })),
  ),
  html("td", { class: "quiet" }, cost > 0 && `saves ${number(cost)}`),
];

function omissions({ plan, apps, servers, steps }) {
  const lists = [
    ["apps", apps, plan.placed + plan.rejected],
    ["servers", servers, plan.servers],
    ["steps", steps, plan.starts + plan.stops],
  ];
  return lists
    .filter(([, items, total]) => items.length < total)
    .map(
      ([noun, items, total]) =>
        `This page lists ${number(items.length)} of the ${number(total)} ${noun}. The plan file has all.`,
    );
}

const remarks = [...report.plan.warnings, ...omissions(report)];
fill(
  byId("problems"),
  remarks.map((remark) => html("li", {}, remark)),
).hidden = !remarks.length;
fill(byId("health"), quiet(`version ${report.version}`));
drawFigures(report.plan, savings(report));
fill(byId("step-counts"), stepsInWords(report.plan));
byId("emptied").hidden = !report.emptied.length;
pageThrough("emptied", "emptied-pages", "emptied-list", emptiedCells);
pageThrough("steps", "step-pages", "step-list", stepCells);
refreshRegions();
searchChanged();
