// Each kind of unit: its name, whether its positive power feeds the bus, and its icon on a 24 by 24 grid.

import { svg } from "./dom.js";

export const KINDS = {
  pv: { label: "Solar", sign: 1, icon: "M8 12a4 4 0 1 0 8 0 4 4 0 1 0-8 0M12 2v3M12 19v3M2 12h3M19 12h3M5 5l2 2M17 17l2 2M5 19l2-2M17 7l2-2" },
  wind: { label: "Wind", sign: 1, icon: "M12 12v10M9 22h6M10.5 10.5a1.5 1.5 0 1 0 3 0 1.5 1.5 0 1 0-3 0M12 9V1.5M13.3 11.3l6.5 3.7M10.7 11.3 4.2 15" },
  hydro: { label: "Hydro", sign: 1, icon: "M3 7q2.25-3 4.5 0T12 7t4.5 0T21 7M3 12q2.25-3 4.5 0t4.5 0 4.5 0 4.5 0M3 17q2.25-3 4.5 0t4.5 0 4.5 0 4.5 0" },
  genset: { label: "Genset", sign: 1, icon: "M3 8h18v10H3zM6 18v2M18 18v2M16 8V4h3M7.5 13q2.25-4 4.5 0t4.5 0" },
  fuel_cell: { label: "Fuel cell", sign: 1, icon: "M4 4v16M20 4v16M2 12h2M20 12h2M13 5l-5 8h4l-1 6 5-8h-4z" },
  grid: { label: "Grid", sign: 1, ways: ["importing", "exporting"], icon: "M7 22l5-20 5 20M4 8h16M4 8v2M20 8v2M9.5 13h5M9.5 13l7 7M14.5 13l-7 7" },
  battery: { label: "Battery", sign: 1, ways: ["discharging", "charging"], icon: "M2 7h17v10H2zM22 10.5v3M6 10.5v3M10 10.5v3" },
  load: { label: "Loads", sign: -1, icon: "M3 11l9-8 9 8M5 9.5V21h14V9.5M10 21v-6h4v6" },
  dump_load: { label: "Dump load", sign: -1, icon: "M2 12h3l2-5 3.3 10 3.4-10L17 17l2-5h3" },
  electrolyser: { label: "Electrolyser", sign: -1, icon: "M12 2.5c4 5 7 8.5 7 12a7 7 0 0 1-14 0c0-3.5 3-7 7-12M10 16h.01M14 14.5h.01M11.5 11.5h.01" },
  hydrogen_tank: { label: "Hydrogen", icon: "M6 11a6 6 0 0 1 12 0v11H6zM12 5V2M9.5 2h5M10 12v6M14 12v6M10 15h4" },
  converter: { label: "Converter", icon: "M3 3h18v18H3zM3 21 21 3M6 7h5M6 10h5M13 16q1.25-3 2.5 0t2.5 0" },
  weather: { label: "Weather", icon: "M7 19a4.5 4.5 0 0 1-.5-9 6 6 0 0 1 11.5 1 4 4 0 0 1-.5 8z" },
};

export const icon = (kind, attributes = {}) =>
  svg("svg", { class: "icon", viewBox: "0 0 24 24", "aria-hidden": true, ...attributes }, svg("path", { d: KINDS[kind].icon }));
