// In a report, stands in for api.js: it answers from the data in the page.

const report = JSON.parse(byId("data").textContent);

const hostsOf = (placement) => Object.values(placement ?? {}).flat();

function isSought(app, { search, status, server }) {
  const isOn = (placement) => hostsOf(placement).includes(server);
  return (
    (!search || app.app.toLowerCase().includes(search.toLowerCase())) &&
    (!status || app.status === status || (status === "short" && app.short.length > 0)) &&
    (!server || isOn(app.servers) || isOn(app.request.running_on))
  );
}

async function ask(path, { after, limit, ...terms }) {
  if (path === "app") return report.apps.find(({ app }) => app === terms.id);
  const isWanted = {
    apps: (app) => isSought(app, terms),
    servers: ({ region }) => region === terms.region,
  }[path];
  const all = isWanted ? report[path].filter(isWanted) : report[path];
  const end = (after ?? 0) + limit;
  return { items: all.slice(end - limit, end), next: end < all.length ? end : null };
}
