// What each priority earns, and how full the quotas are.

const SHARES_SHOWN = 6;

function drawShares({ tiers, quotas }) {
  const row = (name, value, note) =>
    html(
      "tr",
      {},
      html("td", {}, name),
      html("td", {}, value),
      html("td", { class: "quiet" }, note),
    );
  byId("tiers").hidden = !tiers.length;
  fill(
    byId("tier-list"),
    tiers
      .slice(0, SHARES_SHOWN)
      .map(({ priority, profit, upper_bound: bound }) =>
        row(`priority ${priority}`, `earns ${number(profit)}`, `of at most ${number(bound)}`),
      ),
  );
  if (!quotas) return; // a report has none
  byId("quotas").hidden = !quotas.length;
  fill(
    byId("quota-list"),
    quotas.slice(0, SHARES_SHOWN).map(({ group, resource, used, quota: capacity }) => {
      const use = [named(resource), ` ${useOf({ used, capacity })}`];
      return row(named(group), use, percent(shareOf({ used, capacity })));
    }),
  );
}
