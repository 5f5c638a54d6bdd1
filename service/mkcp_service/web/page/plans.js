// Profit and gap over recent plans, and the steps of one of them.

const PLANS_SHOWN = 60;
const STEPS_PER_PAGE = 6;

let recentPlans = []; // oldest first
let chosenPlanId = null; // null follows the latest plan

const shownPlan = () =>
  recentPlans.find((plan) => plan.plan_id === chosenPlanId) ?? recentPlans.at(-1);

async function refreshPlans() {
  const before = shownPlan()?.plan_id;
  recentPlans = (await ask("plans", { limit: PLANS_SHOWN })).items.reverse();
  byId("history").hidden = byId("steps").hidden = !recentPlans.length;
  if (!recentPlans.length) return;
  drawPlans();
  await (shownPlan().plan_id === before ? stepPager.refresh() : stepPager.restart());
}

function choosePlan(planId) {
  chosenPlanId = planId;
  drawPlans();
  return stepPager.restart();
}

function drawPlans() {
  const plan = shownPlan();
  const choices = recentPlans.map(({ plan_id: id }) => html("option", { value: id }, `Plan ${id}`));
  const latest = html("option", { value: "" }, `Latest: plan ${recentPlans.at(-1).plan_id}`);
  fill(byId("plan-choice"), latest, choices.reverse()).value =
    plan.plan_id === chosenPlanId ? chosenPlanId : "";
  drawCharts();
}

function drawCharts() {
  if (!recentPlans.length) return;
  hideTooltip();
  const column = (plan) => ({
    class: plan.plan_id === chosenPlanId && "chosen",
    onclick: () => choosePlan(plan.plan_id),
    ...tooltip(() => [
      [html("b", {}, `Plan ${plan.plan_id}`), ` ${clockTime(plan.solved_at)}`],
      `profit ${number(plan.profit)}, bound ${number(plan.upper_bound)}, gap ${percent(plan.gap, 2)}`,
      stepCounts(plan),
    ]),
  });
  const money = { bound: "upper_bound", profit: "profit" };
  drawChart(byId("profit-chart"), recentPlans, { lines: money, label: compact, column });
  const label = (gap) => `${significant(100 * gap)}%`;
  drawChart(byId("gap-chart"), recentPlans, { lines: { gap: "gap" }, label, floor: 0, column });
}

async function loadSteps(after) {
  const plan = shownPlan();
  return { ...(await ask("steps", { plan: plan.plan_id, after, limit: STEPS_PER_PAGE })), plan };
}

function drawSteps(steps, skipped, { plan, next }) {
  const rows = steps.map(stepCells);
  const total = plan.starts + plan.stops;
  const unkept = next === null ? total - skipped - steps.length : 0;
  if (unkept)
    rows.push(
      html(
        "td",
        { colspan: 3, class: "quiet" },
        `${number(unkept)} more are only in the plans topic.`,
      ),
    );
  fill(
    byId("step-list"),
    rows.map((cells) => html("tr", {}, cells)),
  );
  fill(byId("step-counts"), stepsInWords(plan));
}

const stepPager = new Pager(byId("step-pages"), STEPS_PER_PAGE, loadSteps, drawSteps);

byId("plan-choice").addEventListener("change", ({ target }) =>
  choosePlan(Number(target.value) || null),
);
addEventListener("resize", drawCharts);
