// Turns keys and buttons into edits. The masks live on the server: the page shows only what has been saved.

import { Stage } from "./stage.js";
import { STATES, Timeline } from "./timeline.js";

const POLL_MS = 500, LEAP = 10;
const GONE = "The server does not answer. Start `vection label` again, and open the address that it prints.";
const KEYS = {
  b: "brush", e: "eraser", r: "region", "[": "smaller", "]": "larger", h: "hide", f: "fit",
  enter: "accept", c: "carry", x: "clear", backspace: "revert", z: "undo", y: "redo",
  arrowleft: "back", arrowright: "on", home: "first", end: "last", n: "unreviewed",
};
const $ = (selector) => document.querySelector(selector);
const button = (action) => $(`[data-do=${action}]`);

async function ask(path, options) {
  const response = await fetch(path, options).catch(() => { throw new Error(GONE); });
  if (!response.ok) throw new Error(await response.text());
  return response;
}

const recording = await (await ask("recording")).json(), count = recording.seconds.length;
let overview = await (await ask("overview")).json();
let shown = {}, queue = Promise.resolve(), waiting = 0, picked = null;

const stage = new Stage($("#stage"), recording.size, (mark) => inTurn(() => edit(`frames/${mark.frame}/${mark.tool}`, mark)));
const timeline = new Timeline($("#timeline"), (frame) => {
  if (picked === null) inTurn(() => { const latest = picked; picked = null; return show(latest); });
  picked = frame; // dragging skips the frames that there is no time to show
});

function tell(message) {
  Object.assign($("#message"), { textContent: message, hidden: !message });
}

/** Runs `step` after all earlier ones, so that quick keys act in the order that they were pressed. */
function inTurn(step) {
  if (!waiting) tell("");
  document.body.ariaBusy = ++waiting > 0;
  return (queue = queue
    .then(step)
    .catch((error) => tell(error.message))
    .finally(() => { document.body.ariaBusy = --waiting > 0; }));
}

async function show(wanted) {
  const frame = Math.max(0, Math.min(wanted, count - 1)), faults = [];
  const load = (kind) =>
    ask(`frames/${frame}/${kind}`)
      .then(async (response) => ({ bitmap: await createImageBitmap(await response.blob()), state: response.headers.get("X-State") }))
      .catch((error) => { faults.push(error.message); return {}; });
  const [image, mask] = await Promise.all([frame === shown.frame && shown.image ? { bitmap: shown.image } : load("image"), load("mask")]);
  shown = { frame, image: image.bitmap, mask: mask.bitmap, state: mask.state || "unlabelled" };
  stage.show(shown);
  describe();
  if (faults.length) tell(faults[0]);
}

async function edit(path, body, onward = 0) {
  Object.assign($("#saved"), { textContent: "Saving…", className: "" });
  try {
    overview = await (await ask(path, { method: "POST", body: JSON.stringify(body) })).json();
  } catch (error) {
    Object.assign($("#saved"), { textContent: "Not done", className: "failed" });
    throw error;
  }
  $("#saved").textContent = "Saved";
  await show(overview.frame + onward);
}

function describe() {
  const { frame, state } = shown;
  $("#where").textContent = `Frame ${frame + 1} of ${count} · ${recording.seconds[frame].toFixed(2)} s`;
  Object.assign($("#state"), { textContent: state, className: state });
  for (const [letter, name] of Object.entries(STATES)) $(`li.${name} span`).textContent = overview.states.split(letter).length - 1;
  $("#proposing").hidden = overview.tracked === count;
  $("#proposing span").textContent = overview.fault ? "Proposing stopped" : `Proposing ${overview.tracked} of ${count}`;
  Object.assign($("progress"), { value: overview.tracked / count, title: overview.fault });
  const labelled = state !== "unlabelled";
  const can = { accept: labelled, carry: labelled, revert: state === "reviewed", undo: overview.undos, redo: overview.redos };
  for (const [action, able] of Object.entries(can)) button(action).disabled = !able;
  timeline.show(overview, frame);
}

/** Follows the proposals as they come, between the user's own steps. */
function poll() {
  queue = queue
    .then(async () => {
      overview = await (await ask("overview")).json();
      const proposed = shown.state === "unlabelled" && overview.states[shown.frame] !== "-";
      await (proposed ? show(shown.frame) : describe());
      if (overview.fault) tell(overview.fault);
      else if (overview.tracked < count) setTimeout(poll, POLL_MS);
    })
    .catch((error) => tell(error.message));
}

function take(tool) {
  stage.tool = tool;
  for (const other of ["brush", "eraser", "region"]) button(other).ariaPressed = other === tool;
}

function resize(steps) {
  $("#size").stepUp(steps);
  stage.radius = 2 ** $("#size").value / 2;
}

const here = (action, onward) => edit(`frames/${shown.frame}/${action}`, null, onward);

function accept() {
  // A proposal may have come a moment ago, and what was not seen cannot be accepted.
  if (shown.state === "unlabelled") return tell("This frame has no mask. Paint one, or press X if nothing moves.");
  return here("accept", 1);
}

function unreviewed(from) {
  const ahead = (overview.states.slice(from) + overview.states.slice(0, from)).search(/[^r]/);
  if (ahead < 0) tell("Every frame is reviewed.");
  return show(ahead < 0 ? shown.frame ?? 0 : (from + ahead) % count);
}

const AT_ONCE = {
  brush: () => take("brush"), eraser: () => take("eraser"), region: () => take("region"),
  smaller: () => resize(-1), larger: () => resize(1), fit: () => stage.fit(),
  hide: () => { button("hide").ariaPressed = stage.hidden = !stage.hidden; },
};
const IN_TURN = {
  accept, carry: () => here("carry"), clear: () => here("clear"), revert: () => here("revert"),
  undo: ({ shiftKey }) => edit(shiftKey ? "redo" : "undo"), redo: () => edit("redo"),
  back: ({ shiftKey }) => show(shown.frame - (shiftKey ? LEAP : 1)),
  on: ({ shiftKey }) => show(shown.frame + (shiftKey ? LEAP : 1)),
  first: () => show(0), last: () => show(count), unreviewed: () => unreviewed(shown.frame + 1),
};

function act(action, event) {
  if (action in AT_ONCE) {
    AT_ONCE[action]();
    stage.draw();
  } else if (!stage.busy && !(event.repeat && waiting)) { // a held key must not run on after it is let go
    inTurn(() => IN_TURN[action](event));
  }
}

function pan(panning) {
  stage.panning = panning;
  stage.draw();
}

onkeydown = (event) => {
  const key = event.key.toLowerCase(), action = KEYS[key];
  const browsers = (event.ctrlKey || event.metaKey || event.altKey) && !"zy[]".includes(key);
  const controls = event.target.matches("button") ? ["enter", " "].includes(key) : event.target.matches("input") && key.startsWith("arrow");
  if (browsers || controls || !(action || key === " ")) return;
  event.preventDefault();
  action ? act(action, event) : pan(true);
};
onkeyup = (event) => event.key === " " && pan(false);
onblur = () => pan(false);
onbeforeunload = (event) => { if (waiting) event.preventDefault(); };
onclick = (event) => {
  const control = event.target.closest("button, input");
  if (control?.dataset.do) act(control.dataset.do, event);
  if (event.detail) control?.blur(); // after a click with the mouse, Enter accepts again
};
$("#size").oninput = () => resize(0);

document.title = `${recording.name} · vection label`;
$("#name").textContent = recording.name;
$("#folder").textContent = `Labels: ${recording.folder}`;
resize(0);
inTurn(() => unreviewed(overview.states.lastIndexOf("r") + 1)).then(poll);
