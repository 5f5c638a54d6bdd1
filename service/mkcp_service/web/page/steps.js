// A plan's steps, counted and as rows of a table.

const stepCounts = (plan) =>
  ["start", "stop", "move", "eviction"].map((noun) => counted(plan[`${noun}s`], noun)).join(", ");

const stepsInWords = (plan) =>
  plan.starts + plan.stops ? stepCounts(plan) : "This plan starts and stops nothing.";

const stepCells = ({ action, app, region, server, downtime, id, after, replica }) => [
  html("td", {}, badge(action)),
  html(
    "td",
    {},
    link(app, () => showApps({ search: app })),
    copyNumber(replica),
    downtime && [" ", badge("downtime")],
  ),
  html(
    "td",
    {},
    link(server, () => showApps({ server })),
    quiet(" in ", named(region)),
    id && quiet(`, step ${id}${after ? ` after ${after.join(", ")}` : ""}`),
  ),
];
