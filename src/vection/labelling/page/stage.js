// The frame with its mask: zooming, panning, and strokes as they are drawn.

import { blank, colourOf } from "./canvas.js";

const MARGIN = 12, MAX_ZOOM = 32, TINT = 0.3;

export class Stage {
  tool = "brush"; radius = 16; hidden = false; panning = false;
  #canvas; #size; #shown = {}; #pointer = null; #drawing = null;
  #layer = document.createElement("canvas"); #rim = document.createElement("canvas");
  #view = { scale: 1, x: 0, y: 0 };
  #unsaved = new Set();

  /** `onMark` gets each finished stroke or click, with the mask that was `seen` as it began, and resolves once it is saved. */
  constructor(canvas, size, onMark) {
    [this.#canvas, this.#size] = [canvas, size];
    canvas.oncontextmenu = (event) => event.preventDefault();
    canvas.onpointerdown = (event) => this.#press(event);
    canvas.onpointermove = (event) => this.#move(event);
    canvas.onpointerleave = () => { this.#pointer = null; this.draw(); };
    canvas.onpointerup = canvas.onpointercancel = async () => {
      const mark = this.#drawing;
      if (!mark) return;
      this.#drawing = null;
      await onMark(mark);
      this.#unsaved.delete(mark);
      this.draw();
    };
    canvas.addEventListener("wheel", (event) => this.#zoom(event), { passive: false });
    new ResizeObserver(() => this.fit()).observe(canvas);
  }

  get busy() { return this.#drawing !== null; }

  show(shown) {
    this.#shown = shown;
    this.draw();
  }

  fit() {
    const { clientWidth, clientHeight } = this.#canvas, [width, height] = this.#size;
    const scale = Math.max(Math.min((clientWidth - 2 * MARGIN) / width, (clientHeight - 2 * MARGIN) / height), 0.01);
    this.#view = { scale, fitted: scale, x: (clientWidth - scale * width) / 2, y: (clientHeight - scale * height) / 2 };
    this.draw();
  }

  draw() {
    const pen = blank(this.#canvas), { image, state } = this.#shown;
    this.#enter(pen);
    if (image) pen.drawImage(image, 0, 0);
    if (state && (!this.hidden || this.#drawing)) this.#drawMask(pen);
    if (this.#pointer && this.tool !== "region" && !this.panning) {
      this.#enter(pen);
      pen.beginPath();
      pen.arc(...this.#pointer, this.radius, 0, 2 * Math.PI);
      for (const [strokeStyle, wide] of [["#000", 3], ["#fff", 1]]) {
        Object.assign(pen, { globalAlpha: 1, strokeStyle, lineWidth: wide / this.#view.scale }).stroke();
      }
    }
    this.#canvas.style.cursor = this.panning ? "grab" : "";
  }

  /** A light tint, so that the image shows through, and a firm rim. */
  #drawMask(pen) {
    const { bitmap, frame, state } = this.#shown, { width, height } = this.#canvas;
    const [layer, rim] = [this.#layer, this.#rim].map((one) => Object.assign(one, { width, height }).getContext("2d"));
    const strokes = [...this.#unsaved].filter((mark) => mark.seen.frame === frame && mark.tool === "stroke");
    this.#enter(layer);
    layer.drawImage(bitmap, 0, 0);
    layer.save();
    layer.rect(0, 0, ...this.#size);
    layer.clip();
    for (const { points, radius, moving } of strokes) {
      Object.assign(layer, { lineWidth: 2 * radius, lineCap: "round", lineJoin: "round" });
      layer.globalCompositeOperation = moving ? "source-over" : "destination-out";
      layer.beginPath();
      layer.moveTo(points[0][0] + 0.49, points[0][1] + 0.5); // a path of no length is not drawn
      for (const [x, y] of points) layer.lineTo(x + 0.5, y + 0.5);
      layer.stroke();
    }
    layer.restore();
    Object.assign(layer, { globalCompositeOperation: "source-in", fillStyle: colourOf(strokes.length ? "reviewed" : state) });
    layer.fillRect(0, 0, ...this.#size);

    const reach = Math.round(1.5 * devicePixelRatio);
    for (const [x, y] of [[reach, 0], [-reach, 0], [0, reach], [0, -reach]]) rim.drawImage(this.#layer, x, y);
    rim.globalCompositeOperation = "destination-out";
    rim.drawImage(this.#layer, 0, 0);
    pen.resetTransform();
    pen.drawImage(this.#rim, 0, 0);
    pen.globalAlpha = TINT;
    pen.drawImage(this.#layer, 0, 0);
  }

  /** From here on, `pen` draws in the image's pixels. */
  #enter(pen) {
    const { scale, x, y } = this.#view;
    pen.setTransform(...[scale, 0, 0, scale, x, y].map((value) => value * devicePixelRatio));
    pen.imageSmoothingEnabled = scale < 4;
  }

  #locate({ offsetX, offsetY }) {
    const { scale, x, y } = this.#view;
    return (this.#pointer = [(offsetX - x) / scale, (offsetY - y) / scale]);
  }

  /** As the server counts: whole numbers are the pixels' centres. */
  #point() { return this.#pointer.map((value) => Math.round(10 * value - 5) / 10); }

  #press(event) {
    this.#canvas.setPointerCapture(event.pointerId);
    const onImage = this.#locate(event).every((value, axis) => value >= 0 && value <= this.#size[axis]);
    if (this.panning || event.button === 1 || !this.#shown.image || this.#drawing) return;
    if (!onImage && this.tool === "region") return;
    this.#drawing = {
      tool: this.tool === "region" ? "region" : "stroke",
      seen: this.#shown,
      points: [this.#point()],
      radius: this.radius,
      moving: (this.tool === "eraser") === (event.button === 2 || event.shiftKey),
    };
    this.#unsaved.add(this.#drawing);
    this.draw();
  }

  #move(event) {
    if (event.buttons && !this.#drawing && (this.panning || event.buttons & 4)) {
      this.#view.x += event.movementX;
      this.#view.y += event.movementY;
    }
    this.#locate(event);
    this.#drawing?.points.push(this.#point());
    this.draw();
  }

  #zoom(event) {
    event.preventDefault();
    const [u, v] = this.#locate(event), { fitted } = this.#view;
    const scale = Math.min(this.#view.scale * Math.exp(-event.deltaY / (event.deltaMode ? 15 : 500)), MAX_ZOOM);
    if (scale <= fitted) return this.fit();
    this.#view = { scale, fitted, x: event.offsetX - scale * u, y: event.offsetY - scale * v };
    this.draw();
  }
}
