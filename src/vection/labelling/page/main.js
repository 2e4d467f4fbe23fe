// Turns keys and buttons into steps of the session.

import { Declined, getRecording } from "./server.js";
import { Session } from "./session.js";
import { Stage } from "./stage.js";
import { $, button, describe, introduce, tell, tellServer } from "./status.js";
import { Timeline } from "./timeline.js";

const LEAP = 10;
const KEYS = {
  b: "brush", e: "eraser", r: "region", "[": "smaller", "]": "larger", h: "hide", f: "fit",
  enter: "accept", c: "carry", x: "clear", backspace: "revert", z: "undo", y: "redo",
  arrowleft: "back", arrowright: "on", home: "first", end: "last", n: "unreviewed",
};

const recording = await getRecording().catch((error) => { tellServer(error.message, true); throw error; });
const count = recording.seconds.length, place = location.pathname; // the key of this tab's frame, for a reload
let picked = null;

const session = new Session(count, (shown, overview) => {
  sessionStorage[place] = shown.frame;
  stage.show(shown);
  timeline.show(overview, shown.frame);
  describe(recording, overview, shown);
});
const stage = new Stage($("#stage"), recording.size, ({ tool, seen, ...mark }) => session.take(() => session.edit(tool, mark, seen)));
const timeline = new Timeline($("#timeline"), (frame) => {
  if (picked === null) session.take(() => { const latest = picked; picked = null; return session.go(latest); });
  picked = frame; // dragging skips the frames that there is no time to show
});

function take(tool) {
  stage.tool = tool;
  for (const other of ["brush", "eraser", "region"]) button(other).ariaPressed = other === tool;
}

function resize(steps) {
  $("#size").stepUp(steps);
  stage.radius = 2 ** $("#size").value / 2;
}

const step = (frames) => session.go(session.shown.frame + frames);

async function accept() {
  await session.edit("accept");
  if (session.shown.frame + 1 === count) tell("This is the last frame. N goes to one that is not reviewed.");
  await step(1);
}

function unreviewed() {
  const { states } = session.overview, from = session.shown.frame + 1;
  const ahead = (states.slice(from) + states.slice(0, from)).search(/[^r]/);
  if (ahead < 0) throw new Declined("Every frame is reviewed.");
  return session.go((from + ahead) % count);
}

const AT_ONCE = {
  brush: () => take("brush"), eraser: () => take("eraser"), region: () => take("region"),
  smaller: () => resize(-1), larger: () => resize(1), fit: () => stage.fit(),
  hide: () => { button("hide").ariaPressed = stage.hidden = !stage.hidden; },
};
const MOVES = {
  back: ({ shiftKey }) => step(shiftKey ? -LEAP : -1), on: ({ shiftKey }) => step(shiftKey ? LEAP : 1),
  first: () => session.go(0), last: () => session.go(count), unreviewed,
};
const EDITS = {
  accept, clear: () => session.edit("clear"), revert: () => session.edit("revert"),
  carry: ({ shiftKey }) => session.edit("carry", { step: shiftKey ? -1 : 1 }), carryBack: () => session.edit("carry", { step: -1 }),
  undo: ({ shiftKey }) => session.restore(shiftKey ? "redo" : "undo"), redo: () => session.restore("redo"),
};
// A held key or a double click would go on to a mask that nobody has looked at.
const NOT_HELD = ["accept", "clear", "revert"], NOT_DOUBLE = [...NOT_HELD, "carry", "carryBack"];

function act(action, event) {
  if (action in AT_ONCE) {
    AT_ONCE[action]();
    return stage.draw();
  }
  if (event.detail > 1 && NOT_DOUBLE.includes(action)) return tell("Quick clicks count as one. The keys are faster.");
  if (event.repeat && (session.busy || NOT_HELD.includes(action))) return; // a held key must not run on after it is let go
  if (session.shown && !stage.busy) session.press(() => (EDITS[action] ?? MOVES[action])(event), action in EDITS);
}

function pan(panning) {
  stage.panning = panning;
  stage.draw();
}

onkeydown = (event) => {
  const key = event.key.toLowerCase(), action = KEYS[key];
  const browsers = (event.ctrlKey || event.metaKey || event.altKey) && !"zy[]".includes(key);
  const controls = event.target.matches("button") ? ["enter", " "].includes(key) : event.target.matches("input") && key.startsWith("arrow");
  if (controls && event.repeat && key === "enter") event.preventDefault(); // it would click again and again
  if (browsers || controls || !(action || key === " ")) return;
  event.preventDefault();
  action ? act(action, event) : pan(true);
};
onkeyup = (event) => event.key === " " && pan(false);
onblur = () => pan(false);
onbeforeunload = (event) => { if (session.busy) event.preventDefault(); };
onclick = (event) => {
  const control = event.target.closest("button, input");
  if (control?.dataset.do) act(control.dataset.do, event);
  if (event.detail) control?.blur(); // after a click with the mouse, Enter accepts again
};
$("#size").oninput = () => resize(0);

introduce(recording);
resize(0);
await session.take(() => session.go(Number(sessionStorage[place] ?? recording.resume)));
session.follow(() => session.shown && !stage.busy);
