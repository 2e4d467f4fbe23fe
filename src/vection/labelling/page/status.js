// What the page says in words: where the user is, how far the work is, and what went wrong.

import { STATES } from "./timeline.js";

export const $ = (selector) => document.querySelector(selector);
export const button = (action) => $(`[data-do=${action}]`);

/** Returns a function that puts back what was said before. */
function say(selector, text, failed = false) {
  const element = $(selector), before = [element.textContent, element.className === "failed"];
  if (text !== before[0]) element.textContent = text; // or a screen reader would repeat it
  element.className = failed ? "failed" : "";
  return () => say(selector, ...before);
}

/** Of the last step. Red is kept for failures. */
export const tell = (message, failed) => say("#message", message, failed);
export const telling = () => $("#message").textContent !== "";
/** Of the last edit. */
export const tellSaved = (message, failed) => say("#saved", message, failed);
/** Of the server, for as long as it holds. */
export const tellServer = (message, failed) => say("#server", message, failed);

export function introduce({ name, folder }) {
  document.title = `${name} · vection label`;
  $("#name").textContent = name;
  $("#folder").textContent = `Labels: ${folder}`;
}

export function describe({ seconds }, overview, { frame, state, layer, image, fault, imageFault }) {
  const count = seconds.length;
  $("#where").textContent = `Frame ${frame + 1} of ${count} · ${seconds[frame].toFixed(2)} s`;
  Object.assign($("#state"), { textContent: layer === "carried" ? `${state}, carried` : state, className: state });
  for (const [letter, name] of Object.entries(STATES)) $(`li.${name} span`).textContent = overview.states.split(letter).length - 1;
  $("#proposing").hidden = overview.tracked === count;
  $("#proposing span").textContent = overview.fault ? "Proposing stopped" : `Proposing ${overview.tracked} of ${count}`;
  Object.assign($("progress"), { value: overview.tracked / count, title: overview.fault });
  const awaited = !layer && frame >= overview.tracked && !overview.fault;
  const hint = awaited ? "Proposing has not come this far yet. You can wait, or paint." : "No proposal here. Paint what moves, or press X if nothing does.";
  say("#hint", imageFault || fault || (layer ? "" : hint), imageFault || fault);
  const usable = image && layer && !fault;
  const can = {
    accept: usable, carry: usable && frame + 1 < count, carryBack: usable && frame > 0, clear: image,
    revert: layer === "reviewed" || layer === "carried", undo: overview.undos, redo: overview.redos,
  };
  for (const [action, able] of Object.entries(can)) button(action).disabled = !able;
}
