// A plan's figures, at the top of the page.

const figure = (term, value, note) =>
  html(
    "div",
    { class: "card" },
    html("dt", {}, term),
    html("dd", {}, value),
    html("dd", { class: "quiet" }, note),
  );

function drawFigures(plan, last) {
  const inUse = plan.servers - plan.idle_servers;
  const reasons = Object.entries(plan.rejected_by_reason).sort(([, a], [, b]) => b - a);
  const why = reasons.map(([code, count]) => `${number(count)} ${inWords(code)}`).join(", ");
  const blocked = plan.blocked ? `; ${number(plan.blocked)} cannot leave a draining one yet` : "";
  const short = plan.short ? `; ${number(plan.short)} short of copies` : "";
  const bound = plan.server_cost_bound === null ? "" : `at least ${number(plan.server_cost_bound)}; `;
  drawShares(plan);
  fill(
    byId("figures"),
    figure("Profit", number(plan.profit), `no plan beats ${number(plan.upper_bound)}`),
    figure(
      "Gap",
      percent(plan.gap, 2),
      plan.held_back ? "the budget holds gains back" : "from the proved bound",
    ),
    plan.server_cost !== null &&
      figure("Servers cost", number(plan.server_cost), `${bound}${number(plan.idle_servers)} idle`),
    figure("Placed", number(plan.placed), `on ${counted(inUse, "server")}${short}${blocked}`),
    figure("Rejected", number(plan.rejected), why || "every app is placed"),
    last,
  );
}
