// Draws each `Chart` of drawing/chart.py with uPlot, which gives it hover and zoom.
"use strict";

const CHART_HEIGHT = 250;
const figures = new Intl.NumberFormat("en-GB", { minimumFractionDigits: 2, maximumFractionDigits: 2 });
const plots = new Map();
const widths = new ResizeObserver((changes) => {
  for (const { target } of changes) plots.get(target)?.setSize({ width: target.clientWidth, height: CHART_HEIGHT });
});

function drawCharts(main) {
  for (const [figure, plot] of plots) {
    if (figure.isConnected) continue;
    widths.unobserve(figure);
    plots.delete(figure);
    plot.destroy();
  }
  for (const figure of main.querySelectorAll(".chart:empty")) {
    plots.set(figure, drawChart(figure, JSON.parse(figure.dataset.chart)));
    widths.observe(figure);
  }
}

function drawChart(figure, chart) {
  const colour = (name, kind = "") => {
    figure.className = `chart ${kind}`;
    const found = getComputedStyle(figure).getPropertyValue(name);
    figure.className = "chart";
    return found;
  };
  const isSteps = typeof chart.x[0] === "string";
  // A step is drawn from its start to its end, so each of its values comes twice.
  const data = isSteps
    ? [chart.x.flatMap((_, at) => [at, at + 1]), ...chart.traces.map(({ values }) => values.flatMap((each) => [each, each]))]
    : [chart.x, ...chart.traces.map(({ values }) => values)];
  const axis = { stroke: colour("--quiet"), grid: { stroke: colour("--rule"), width: 1 }, ticks: { show: false }, labelSize: 16, labelFont: "12px sans-serif" };
  const labelled = { incrs: [1, 2, 4, 8, 12, 16, 24, 48, 96, 240], values: (_, splits) => splits.map((at) => chart.x[at] ?? "") };
  const plot = new uPlot({
    width: figure.clientWidth,
    height: CHART_HEIGHT,
    scales: { x: { time: false }, y: { range: chart.y_range } },
    axes: [
      { ...axis, size: 28, space: 64, ...(isSteps ? labelled : { label: chart.x_name }) },
      { ...axis, label: chart.unit || undefined, size: (_, labels) => 14 + 7 * Math.max(2, ...(labels ?? []).map((each) => each.length)) },
    ],
    cursor: {
      y: false,
      dataIdx: (u, _, nearest, x) => (isSteps ? 2 * Math.max(0, Math.min(Math.floor(x), chart.x.length - 1)) : nearest),
    },
    series: [
      { label: chart.x_name, value: (_, x) => (x == null ? "" : isSteps ? chart.x[x] : figures.format(x)) },
      ...chart.traces.map(({ kind, label }) => ({
        label,
        stroke: colour("--pen", kind),
        width: kind.startsWith("zone") ? 1.5 : 2.5,
        points: { show: false },
        value: (_, y) => (y == null ? "" : figures.format(y)),
      })),
    ],
    hooks: { draw: [(u) => drawMarks(u, chart.marks, colour("--ink"))] },
  }, data, figure);
  plot.over.title = "Drag to zoom, and double-click to go back";
  figure.addEventListener("keydown", (event) => {
    const step = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
    if (!step) return;
    event.preventDefault();
    const { width } = plot.rect;
    const stride = width / (isSteps ? plot.scales.x.max - plot.scales.x.min : 50);
    const left = plot.cursor.left < 0 ? stride / 2 : plot.cursor.left + step * stride;
    plot.setCursor({ left: Math.max(0, Math.min(width, left)), top: 1 });
  });
  return plot;
}

function drawMarks(plot, marks, ink) {
  plot.ctx.fillStyle = ink;
  for (const [x, y] of marks.filter(([x]) => plot.scales.x.min <= x && x <= plot.scales.x.max)) {
    plot.ctx.beginPath();
    plot.ctx.arc(plot.valToPos(x, "x", true), plot.valToPos(y, "y", true), 5 * devicePixelRatio, 0, 2 * Math.PI);
    plot.ctx.fill();
  }
}
