// Draws the charts that charts.py describes, in the page's own colours.

const style = getComputedStyle(document.documentElement);
export const colour = (name) => style.getPropertyValue(`--${name}`).trim();
Chart.defaults.color = colour("muted");
Chart.defaults.font.family = style.fontFamily;

const MARKS = {
  bars: { type: "bar", order: 2, borderRadius: 3, maxBarThickness: 44, categoryPercentage: 0.92 },
  line: { type: "line", order: 1, borderWidth: 2, pointRadius: 0, cubicInterpolationMode: "monotone" },
  dashes: { type: "line", order: 1, borderWidth: 2, pointRadius: 0, borderDash: [6, 4] },
  dots: { type: "line", order: 1, showLine: false, pointStyle: "rectRot", pointRadius: 6 },
};

function datasets(series) {
  const paint = colour(series.colour);
  const own = {
    pointStyle: series.mark === "bars" ? "rectRounded" : "line",
    ...MARKS[series.mark],
    label: series.name,
    data: series.values,
    backgroundColor: paint,
    borderColor: paint,
    series,
  };
  if (!series.low) return [own];
  const edge = { ...MARKS.line, order: 3, borderWidth: 0, pointHoverRadius: 0 };
  return [
    { ...own, pointRadius: 3, pointStyle: "circle" },
    { ...edge, data: series.low },
    { ...edge, data: series.high, fill: "-1", backgroundColor: colour("band") },
  ];
}

function draw(canvas, chart) {
  const { unit = "", decimals = 0 } = chart;
  const figure = (value, digits = decimals) =>
    value.toLocaleString("en", { maximumFractionDigits: digits }) + unit;
  const describe = ({ dataset: { series }, dataIndex: at, raw }) =>
    `${series.name}: ${figure(raw)}` +
    (series.low ? ` (likely ${figure(series.low[at])} to ${figure(series.high[at])})` : "");

  Chart.getChart(canvas)?.destroy();
  new Chart(canvas, {
    data: { labels: chart.labels, datasets: chart.series.flatMap(datasets) },
    options: {
      animation: false,
      maintainAspectRatio: false,
      interaction: { mode: "index", intersect: false },
      scales: {
        x: {
          title: { display: Boolean(chart.x_title), text: chart.x_title },
          grid: { display: false },
          border: { color: colour("line") },
          ticks: { maxRotation: 0, autoSkipPadding: 16 },
        },
        y: {
          beginAtZero: true,
          title: { display: true, text: chart.y_title },
          grid: { color: colour("line") },
          border: { display: false },
          ticks: { maxTicksLimit: 6, callback: (value) => figure(value, 2) },
        },
      },
      plugins: {
        legend: {
          display: chart.series.length > 1,
          align: "end",
          onClick: null,
          labels: { usePointStyle: true, boxHeight: 8, filter: (item) => item.text },
        },
        tooltip: {
          filter: (item) => item.dataset.series && item.raw !== null,
          callbacks: { label: describe },
        },
      },
    },
  });
}

for (const canvas of document.querySelectorAll("canvas[data-chart]")) {
  draw(canvas, JSON.parse(canvas.dataset.chart));
}
