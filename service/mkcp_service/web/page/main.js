// Follows the daemon's status, and fetches the rest again when that has changed.

const POLL_MS = 3000;

let drawnState = null;
let nextPoll;

function showHealth(word, kind, detail, problems) {
  fill(byId("health"), html("span", { class: `badge ${kind}` }, word), quiet(detail));
  fill(
    byId("problems"),
    problems.map((problem) => html("li", {}, problem)),
  ).hidden = !problems.length;
}

function drawHealth({ problems, warnings: ofTopics, plan, leader, version, pending }) {
  const warnings = [...ofTopics, ...(plan?.warnings ?? [])];
  const causes = new Map(); // an outage fails several tasks in the same words
  for (const [task, cause] of Object.entries(problems))
    causes.set(cause, [...(causes.get(cause) ?? []), task]);
  const lines = [...causes].map(([cause, tasks]) => [
    html("b", {}, `${tasks.join(", ")}: `),
    cause,
  ]);
  const detail = `${leader ? "leader" : "standby"}, version ${version}`;
  if (lines.length) showHealth("not ready", "failing", detail, [...lines, ...warnings]);
  else showHealth(pending ? "planning" : "ready", pending ? "pending" : "ready", detail, warnings);
}

function showLogin(wanted) {
  const appears = wanted && byId("login").hidden;
  byId("login").hidden = !wanted;
  document.querySelector("main").hidden = byId("search").hidden = byId("health").hidden = wanted;
  if (appears) byId("token").focus();
}

function showFailure(error) {
  drawnState = null;
  if (error.status === 401) {
    byId("problems").hidden = true;
    if (sessionStorage.getItem(TOKEN_KEY))
      fill(byId("login-error"), "That is not the daemon's token.");
    sessionStorage.removeItem(TOKEN_KEY);
    showLogin(true);
  } else {
    const cause =
      error instanceof Refusal
        ? `The daemon says: ${error.message}.`
        : "The daemon does not answer.";
    showHealth("out of date", "failing", "trying again", [`${cause} What is shown may be old.`]);
  }
}

async function follow() {
  const status = await ask("status");
  showLogin(false);
  drawHealth(status);
  const { plan, pending } = status;
  if (pending === null) return; // the database is away: what is drawn is the best there is

  byId("dry-run").hidden = !status.dry_run;
  const state = `${plan?.solved_at} ${pending} ${JSON.stringify(status.steps)}`;
  const isNews = state !== drawnState;
  byId("empty").hidden = plan !== null;
  if (plan && isNews)
    drawFigures(plan, figure("Plan", number(plan.plan_id), html("span", { id: "age" })));
  if (plan) fill(byId("age"), `solved ${ago(plan.solved_at)}`);
  const apps = drawnState === null ? searchChanged() : (isNews || pending) && appPager.refresh();
  const steps = refreshExecution(status.steps);
  await Promise.all([apps, steps, isNews && refreshRegions(), isNews && refreshPlans()]);
  drawnState = state;
}

async function poll() {
  clearTimeout(nextPoll);
  await follow().catch(showFailure);
  clearTimeout(nextPoll);
  if (!document.hidden && byId("login").hidden) nextPoll = setTimeout(poll, POLL_MS);
}

byId("login").addEventListener("submit", (event) => {
  event.preventDefault();
  sessionStorage.setItem(TOKEN_KEY, byId("token").value.trim());
  byId("token").value = "";
  fill(byId("login-error"));
  poll();
});
document.addEventListener("visibilitychange", () => document.hidden || poll());
addEventListener("unhandledrejection", ({ reason }) => showFailure(reason)); // of a click's request
poll();
