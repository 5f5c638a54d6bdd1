// A line chart over plans.

const CHART_HEIGHT = 190;
const MARGIN = { left: 52, right: 10, top: 8, bottom: 22 };

/** Round values that span `low` to `high`. */
function ticksOver(low, high) {
  const rough = (high - low || Math.abs(high) || 0.01) / 3;
  const magnitude = 10 ** Math.floor(Math.log10(rough));
  const step = magnitude * [1, 2, 5, 10].find((factor) => factor * magnitude >= rough);
  const first = Math.floor(low / step);
  const steps = Math.max(1, Math.ceil(high / step) - first);
  return Array.from({ length: steps + 1 }, (_, at) => (first + at) * step);
}

/** `lines` maps a class to the field that it draws. `column(plan)` gives a plan's attributes. */
function drawChart(container, plans, { lines, label, floor = Infinity, column }) {
  const width = container.clientWidth;
  const values = Object.values(lines).flatMap((field) => plans.map((plan) => plan[field]));
  const ticks = ticksOver(Math.min(floor, ...values), Math.max(...values));
  const bottom = CHART_HEIGHT - MARGIN.bottom;
  const pitch = Math.max(0, width - MARGIN.left - MARGIN.right) / plans.length;
  const x = (at) => MARGIN.left + (at + 0.5) * pitch;
  const y = (value) =>
    bottom - ((value - ticks[0]) / (ticks.at(-1) - ticks[0])) * (bottom - MARGIN.top);

  const grid = ticks.map((tick) => [
    svg("line", { x1: MARGIN.left, x2: width - MARGIN.right, y1: y(tick), y2: y(tick) }),
    svg("text", { x: MARGIN.left - 8, y: y(tick) + 4, "text-anchor": "end" }, label(tick)),
  ]);
  const last = plans.length - 1;
  const ends = [...new Set([0, last])].map((at) => {
    const anchor = last === 0 ? "middle" : at ? "end" : "start";
    return svg(
      "text",
      { x: x(at), y: CHART_HEIGHT - 4, "text-anchor": anchor },
      `plan ${plans[at].plan_id}`,
    );
  });
  const curves = Object.entries(lines).map(([kind, field]) =>
    svg(
      "g",
      { class: kind },
      svg("polyline", { points: plans.map((plan, at) => `${x(at)},${y(plan[field])}`).join(" ") }),
      svg("circle", { cx: x(last), cy: y(plans[last][field]), r: 3 }),
    ),
  );
  const columns = plans.map((plan, at) =>
    svg("rect", {
      x: x(at) - pitch / 2,
      y: MARGIN.top,
      width: pitch,
      height: bottom - MARGIN.top,
      ...column(plan),
    }),
  );
  fill(
    container,
    svg("svg", { width, height: CHART_HEIGHT, "aria-hidden": true }, grid, ends, curves, columns),
  );
}
