// Draws the trade between waiting and patients seen. A click on a point chooses it.

import { colour } from "./charts.js";

const canvas = document.getElementById("trade");
const { today, others, chosen, goal } = JSON.parse(canvas.dataset.trade);
const curve = [...others, today].sort((a, b) => a.x - b.x);
const links = [...document.querySelectorAll(".points tbody th")].map((cell) => cell.querySelector("a"));

// At least a tenth of the patients, so that chance does not look like a slope.
const most = Math.max(...curve.map(({ y }) => y));
const least = Math.min(...curve.map(({ y }) => y), 0.9 * most);

const paint = (name) => ({ borderColor: colour(name), backgroundColor: colour(name) });
const datasets = [
  { label: "Plan in use", data: [today], ...paint("second"), pointStyle: "rectRot", pointRadius: 9, pointHoverRadius: 9 },
  { label: "Other prices", data: curve, ...paint("main"), showLine: true, borderWidth: 2, pointRadius: 4, pointHoverRadius: 6 },
];
if (chosen) {
  datasets.push({ label: "Chosen", data: [chosen], borderColor: colour("ink"), backgroundColor: "transparent", borderWidth: 2, pointRadius: 10, pointHoverRadius: 10 });
}

const goalLine = {
  id: "goal",
  beforeDatasetsDraw({ ctx, chartArea: { top, bottom, left, right }, scales }) {
    const x = scales.x.getPixelForValue(goal);
    if (x > right + 1) return;
    ctx.save();
    ctx.strokeStyle = ctx.fillStyle = colour("simulated");
    ctx.setLineDash([6, 4]);
    ctx.lineWidth = 2;
    ctx.stroke(new Path2D(`M${x} ${top}V${bottom}`));
    const side = x > (left + right) / 2 ? -1 : 1;
    ctx.font = `600 12px ${Chart.defaults.font.family}`;
    ctx.textAlign = side < 0 ? "right" : "left";
    ctx.fillText(`Goal: ${goal} min`, x + 6 * side, bottom - 8);
    ctx.restore();
  },
};

const linkNear = (event, chart) => {
  const [near] = chart.getElementsAtEventForMode(event, "nearest", { intersect: false }, false);
  return near && links[curve.findIndex(({ x }) => x === datasets[near.datasetIndex].data[near.index].x)];
};
const axis = (text) => ({ title: { display: true, text }, grid: { color: colour("line") }, border: { display: false } });

new Chart(canvas, {
  type: "scatter",
  data: { datasets },
  plugins: goal === null ? [] : [goalLine],
  options: {
    animation: false,
    maintainAspectRatio: false,
    interaction: { mode: "nearest", intersect: false },
    onClick: (event, _, chart) => linkNear(event, chart)?.click(),
    onHover: (event, _, chart) => (canvas.style.cursor = linkNear(event, chart) ? "pointer" : ""),
    scales: {
      // A goal far above every point would squeeze the curve into a corner.
      x: { ...axis("Average wait (min)"), beginAtZero: true, suggestedMax: Math.min(goal ?? 0, 5 * curve.at(-1).x), grace: "4%" },
      y: { ...axis("Patients seen a week"), suggestedMin: least, grace: "8%", ticks: { maxTicksLimit: 6 } },
    },
    plugins: {
      legend: { align: "end", onClick: null, labels: { usePointStyle: true, boxHeight: 8 } },
      tooltip: {
        filter: (_, place) => place === 0,
        callbacks: { label: ({ raw: { x, y } }) => `${x.toFixed(1)} min, ${y.toFixed(1)} patients a week` },
      },
    },
  },
});
