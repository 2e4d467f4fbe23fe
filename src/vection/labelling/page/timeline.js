// Every frame's state as a colour, and how much of it moves as a height.

import { blank, colourOf } from "./canvas.js";

export const STATES = { "-": "unlabelled", m: "model-labelled", r: "reviewed" };
const BAND = 0.25;

export class Timeline {
  #canvas; #states = ""; #percents = []; #frame = 0;

  constructor(canvas, onPick) {
    this.#canvas = canvas;
    const pick = (event) => onPick(Math.floor((event.offsetX / canvas.clientWidth) * this.#states.length));
    canvas.onpointerdown = (event) => { canvas.setPointerCapture(event.pointerId); pick(event); };
    canvas.onpointermove = (event) => canvas.hasPointerCapture(event.pointerId) && pick(event);
    new ResizeObserver(() => this.#draw()).observe(canvas);
  }

  show({ states, percents }, frame) {
    [this.#states, this.#percents, this.#frame] = [states, percents, frame];
    this.#draw();
  }

  #draw() {
    const pen = blank(this.#canvas), { width, height } = this.#canvas;
    const step = width / this.#states.length, band = Math.round(BAND * height), room = height - band - 1;
    const span = (frame) => {
      const left = Math.floor(frame * step);
      return [left, Math.max(Math.floor((frame + 1) * step) - left - (step > 5), 1)];
    };
    // Where frames share a pixel, the reviewed ones are drawn last, so that a single one shows.
    for (const [letter, state] of Object.entries(STATES)) {
      pen.fillStyle = colourOf(state);
      for (let frame = 0; frame < this.#states.length; frame++) {
        if (this.#states[frame] !== letter) continue;
        const [left, wide] = span(frame), tall = Math.ceil((room * this.#percents[frame]) / 100);
        pen.globalAlpha = 1;
        pen.fillRect(left, height - band, wide, band);
        pen.globalAlpha = 0.45;
        pen.fillRect(left, room - tall, wide, tall);
      }
    }
    const [left, wide] = span(this.#frame);
    Object.assign(pen, { globalAlpha: 1, strokeStyle: "#fff", lineWidth: 2 * devicePixelRatio });
    pen.strokeRect(left, devicePixelRatio, wide, height - 2 * devicePixelRatio);
  }
}
