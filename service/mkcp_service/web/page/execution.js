// With confirmed execution: the steps that are open, have failed, or are overdue.

const OPEN_STEPS_PER_PAGE = 5;

let chosenState = "";

function refreshExecution(counts) {
  byId("execution").hidden = !counts;
  if (!counts) return;
  for (const button of byId("step-states").children) {
    if (button.value) fill(button, `${number(counts[button.value])} ${button.value}`);
    button.setAttribute("aria-pressed", button.value === chosenState);
  }
  return executionPager.refresh();
}

function drawOpenSteps(steps) {
  const rows = steps.map(({ plan_id: plan, id, action, app, server, state, since, error, replica }) => [
    html("td", {}, badge(state)),
    html(
      "td",
      {},
      `${action} `,
      link(app, () => showApps({ search: app })),
      copyNumber(replica),
      " on ",
      link(server, () => showApps({ server })),
      error && html("p", { class: "reason" }, named(error)),
    ),
    html("td", { class: "quiet" }, `plan ${plan}, step ${id}, since ${clockTime(since)}`),
  ]);
  if (!rows.length) rows.push(html("td", { class: "quiet" }, "There is no such step."));
  fill(
    byId("open-step-list"),
    rows.map((cells) => html("tr", {}, cells)),
  );
}

const executionPager = new Pager(
  byId("open-step-pages"),
  OPEN_STEPS_PER_PAGE,
  (after) => ask("execution", { state: chosenState, after, limit: OPEN_STEPS_PER_PAGE }),
  drawOpenSteps,
);

byId("step-states").addEventListener("click", ({ target }) => {
  if (!target.matches("button")) return;
  chosenState = target.value;
  for (const button of byId("step-states").children)
    button.setAttribute("aria-pressed", button === target);
  executionPager.restart();
});
