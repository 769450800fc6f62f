// A pair of charts on one time axis: power by kind of unit, and how full the stores are.

import { html, show } from "./dom.js";
import { KINDS } from "./kinds.js";
import { IDLE_KW, amount, clock, day, minute, zone } from "./words.js";

const QUANTITIES = {
  power_kw: { unit: "kW", height: 250, range: (_, low, high) => uPlot.rangeNum(Math.min(low, 0), Math.max(high, 1), 0.05, true) },
  level_pct: { unit: "%", height: 135, range: [0, 100], splits: [0, 50, 100] },
};
const TICKS_S = [60, 120, 300, 600, 900, 1800, 3600, 7200, 10800, 21600, 43200, 86400];
const SHORTEST_S = 70;
const FONT = "12px Inter, system-ui, sans-serif";
const DARK = matchMedia("(prefers-color-scheme: dark)");

const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();

export class Charts {
  #parent; #stepped; #charts = []; #shape = "";

  // In a plan, a power holds for its whole step.
  constructor(parent, { stepped = false } = {}) {
    this.#parent = parent;
    this.#stepped = stepped;
    new ResizeObserver(() => this.#resize()).observe(parent);
    DARK.addEventListener("change", () => this.#charts.forEach(({ plot }) => plot.redraw()));
  }

  draw(columns) {
    const groups = Object.keys(QUANTITIES)
      .map((quantity) => [quantity, drawn(columns[quantity])])
      .filter(([, kinds]) => kinds.length);
    const axisWidth = widthForLabels(columns.power_kw), shape = JSON.stringify([zone(), groups, axisWidth]);
    if (shape !== this.#shape) {
      this.#charts.forEach(({ plot }) => plot.destroy());
      this.#parent.replaceChildren(groups.length ? "" : html("p", { class: "quiet" }, "Nothing is recorded yet."));
      this.#charts = groups.map(([quantity, kinds]) => ({ quantity, kinds, plot: this.#plot(quantity, kinds, axisWidth) }));
      this.#shape = shape;
    }
    for (const { quantity, kinds, plot } of this.#charts) {
      plot.setData([columns.time_s, ...kinds.map((kind) => columns[quantity][kind])]);
    }
  }

  #resize() {
    const width = this.#parent.clientWidth;
    for (const { plot } of this.#charts) if (width && width !== plot.width) plot.setSize({ width, height: plot.height });
  }

  #plot(quantity, kinds, axisWidth) {
    const { unit, height, range, splits } = QUANTITIES[quantity], legend = html("div", { class: "legend" });
    const axis = { font: FONT, stroke: () => colour("quiet"), ticks: { show: false }, grid: { stroke: () => colour("line"), width: 1 } };
    const tell = (plot) => drawLegend(legend, plot, kinds, unit);
    this.#parent.append(legend);
    const options = {
      width: this.#parent.clientWidth,
      height,
      padding: [8, 18, 0, 0],
      tzDate: (time_s) => uPlot.tzDate(new Date(time_s * 1000), zone()),
      legend: { show: false },
      cursor: { y: false, drag: { x: false }, points: { show: false }, sync: { key: this.#parent.id } },
      scales: { x: { range: (_, first, last) => [first, Math.max(last, first + SHORTEST_S)] }, y: { range } },
      axes: [
        { ...axis, size: 24, space: 58, incrs: TICKS_S, values: (_, times_s) => times_s.map(tick) },
        { ...axis, size: axisWidth, splits, values: (_, values) => values.map((value) => amount(value, unit, decimals(value))) },
      ],
      series: [{}, ...kinds.map((kind) => this.#series(quantity, kind))],
      hooks: { setCursor: [tell], setData: [tell], setSeries: [tell] },
    };
    return new uPlot(options, [[], ...kinds.map(() => [])], this.#parent);
  }

  #series(quantity, kind) {
    return {
      stroke: () => colour(kind),
      fill: () => colour(kind) + (KINDS[kind].isLoad ? "00" : "16"),
      width: KINDS[kind].isLoad ? 2.25 : 1.75,
      points: { show: false },
      paths: this.#stepped && quantity === "power_kw" ? uPlot.paths.stepped({ align: 1 }) : undefined,
    };
  }
}

// What stood idle all the while would only crowd the zero line.
function drawn(byKind) {
  const kinds = Object.keys(KINDS).filter((kind) => kind in byKind);
  const busy = kinds.filter((kind) => byKind[kind].some((value) => Math.abs(value) >= IDLE_KW));
  return busy.length ? busy : kinds;
}

// Both charts of a pair take the width that the powers need, so that their times line up.
function widthForLabels(powers_kw) {
  const most_kw = Math.max(...Object.values(powers_kw).flat().map(Math.abs), 0) * 1.2;
  return 62 + 9 * Math.max(0, most_kw.toFixed(0).length - 3);
}

const decimals = (value) => String(value).split(".")[1]?.length ?? 0;

function tick(time_s) {
  const text = minute(time_s * 1000);
  return text === "00:00" ? day(time_s * 1000) : text;
}

// Under the pointer the legend gives the values, and a tap on a name hides its line.
function drawLegend(legend, plot, kinds, unit) {
  const row = plot.cursor.idx, pointed = row != null && plot.data[0][row] != null;
  const keys = kinds.map((kind, index) => {
    const shown = plot.series[index + 1].show, onclick = () => plot.setSeries(index + 1, { show: !shown });
    const value = pointed && html("b", {}, amount(plot.data[index + 1][row], unit));
    return html("button", { type: "button", class: kind, "aria-pressed": shown, onclick }, KINDS[kind].label, value);
  });
  show(legend, [...keys, html("time", {}, pointed ? clock(plot.data[0][row] * 1000) : "")]);
}
