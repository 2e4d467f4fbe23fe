// What the stage and the timeline share.

export const colourOf = (state) => getComputedStyle(document.body).getPropertyValue(`--${state}`);

/** The context of a blank canvas, with one pixel for each of the screen's. */
export function blank(canvas) {
  canvas.width = Math.max(Math.round(canvas.clientWidth * devicePixelRatio), 1);
  canvas.height = Math.max(Math.round(canvas.clientHeight * devicePixelRatio), 1);
  return canvas.getContext("2d");
}
