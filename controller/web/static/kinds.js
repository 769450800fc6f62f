// The kinds of unit, in the order in which they are drawn. The controller makes looks.js from their modules.

import { svg } from "./dom.js";
import { KINDS } from "./looks.js";

export { KINDS };

export const icon = (kind, attributes = {}) =>
  svg("svg", { class: "icon", viewBox: "0 0 24 24", "aria-hidden": true, ...attributes }, svg("path", { d: KINDS[kind].icon }));
