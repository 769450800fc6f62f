// Stepping in, and asking why. Every change is confirmed with a name, and with the token if it is not known.

import { Refusal, readText, send } from "./api.js";
import { $, html } from "./dom.js";
import { KINDS } from "./kinds.js";
import { sentence } from "./words.js";

const ACTIONS = {
  hold: "Hold its power",
  start: "Start",
  stop: "Stop",
  out_of_service: "Take out of service",
  reserve: "Keep a reserve",
  reset: "Reset its lock-out",
};

const dialog = $("#change"), form = $("#change form"), fields = form.elements;

// A browser may refuse storage; the name and the token are then asked for after each reload.
function remembered(storage, key, value) {
  try {
    if (value !== undefined) window[storage].setItem(key, value);
    return window[storage].getItem(key) ?? "";
  } catch {
    return value ?? "";
  }
}

// A link may carry the token after "#token=", which a browser sends to no server. It lasts as long as the tab.
function takeToken() {
  const given = location.hash.match(/^#token=(.+)/)?.[1];
  if (given) history.replaceState(null, "", location.pathname);
  fields.token.value = remembered("sessionStorage", "token", given && decoded(given));
}

function decoded(text) {
  try {
    return decodeURIComponent(text);
  } catch {
    return text; // a "%" of the token's own
  }
}

function confirm(title, request, { wish = false } = {}) {
  $("#change-title").textContent = title;
  $("#wish").hidden = $("#wish").disabled = !wish;
  $("#token-field").hidden = Boolean(fields.token.value);
  $("#refusal").textContent = "";
  showWarnings([]);
  form.onsubmit = (event) => {
    event.preventDefault();
    submit(...request());
  };
  dialog.showModal();
}

// A change that was made with a warning leaves the dialog open, with nothing more to confirm.
function showWarnings(warnings) {
  const warned = warnings.length > 0;
  const lines = warnings.map((text) => html("p", { class: "notice warning" }, `Accepted, with a warning: ${text}.`));
  $("#warnings").replaceChildren(...lines);
  $("#warnings").hidden = !warned;
  $("#change .primary").hidden = fields.author.closest("label").hidden = warned;
  $("#change .close").textContent = warned ? "Close" : "Back";
  if (!warned) return;
  $("#wish").hidden = $("#token-field").hidden = true;
  $("#refusal").textContent = "";
  $("#change .close").focus();
}

async function submit(method, path, body) {
  const button = $("#change .primary"), author = fields.author.value.trim(), token = fields.token.value.trim();
  button.disabled = true;
  try {
    if (/[^ -~]/.test(token)) throw new Refusal(401, "the token is wrong");
    const { warnings } = await send(method, path, { ...body, author }, token);
    remembered("localStorage", "author", author);
    remembered("sessionStorage", "token", token);
    if (warnings.length) showWarnings(warnings);
    else dialog.close();
    dispatchEvent(new Event("changed"));
  } catch (error) {
    const lost = "the controller did not answer; see whether it took the change before you try again";
    $("#refusal").textContent = `${sentence(error instanceof Refusal ? error.message : lost)}.`;
    if (error.status === 401) {
      fields.token.value = remembered("sessionStorage", "token", "");
      $("#token-field").hidden = false;
    }
  } finally {
    button.disabled = false;
  }
}

export function override(name, unit) {
  const locked = ["locked_out", "tripped"].includes(unit.phase);
  const offered = locked
    ? ["reset", "out_of_service"].filter((each) => unit.actions.includes(each))
    : unit.actions.filter((each) => each !== "reset");
  fields.verb.replaceChildren(...offered.map((value) => html("option", { value }, ACTIONS[value])));
  fields.verb.onchange = () => {
    const action = fields.verb.value;
    $("#value-field").hidden = fields.amount.disabled = !["hold", "reserve"].includes(action);
    $("#value-field span").textContent = action === "reserve" ? "State of charge (%)" : KINDS[unit.kind].holdPrompt;
    $("#duration-field").hidden = action === "reset";
    fields.amount.value = "";
  };
  fields.verb.onchange();
  const body = () => ({
    action: fields.verb.value,
    unit: name,
    value: fields.amount.disabled ? null : fields.amount.valueAsNumber,
    duration_s: Number(fields.duration.value),
  });
  confirm(`Override ${name}`, () => ["POST", "overrides", body()], { wish: true });
}

export const endOverride = (order, text) => confirm(`End the override: ${text}`, () => ["DELETE", `overrides/${order.id}`, {}]);

export const acknowledge = ({ unit, code }, text) =>
  confirm(`Acknowledge: ${text}`, () => ["POST", "alarms/acknowledge", { unit, code }]);

export async function explain(time) {
  $("#why-text").textContent = "Reading the history…";
  $("#why").showModal();
  const text = await readText(`explain?at=${encodeURIComponent(time)}`).catch((error) =>
    error instanceof Refusal ? `${sentence(error.message)}.` : "The controller does not answer.",
  );
  const lines = text.trimEnd().split("\n");
  $("#why-text").replaceChildren(...lines.map((line) => html("p", { class: line.startsWith(" ") ? "" : "title" }, line)));
}

for (const button of document.querySelectorAll("dialog .close")) button.onclick = () => button.closest("dialog").close();
fields.author.value = remembered("localStorage", "author");
addEventListener("hashchange", takeToken);
takeToken();
