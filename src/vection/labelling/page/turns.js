// Runs the user's steps one at a time, in the order that they were given.

const PATIENCE_MS = 1000;

export class Turns {
  /** How many steps there have been, so that other work can tell whether one came between. */
  count = 0;
  /** How many steps have ended after a stall. */
  stalls = 0;
  #waiting = 0; #last = Promise.resolve(); #onChange; #onError;

  /** `onChange` gets "busy", "stalled" or "idle". */
  constructor(onChange, onError) { [this.#onChange, this.#onError] = [onChange, onError]; }

  get busy() { return this.#waiting > 0; }

  /** Resolves once `step` has run. */
  take(step) {
    this.count++;
    if (!this.#waiting++) this.#onChange("busy");
    return (this.#last = this.#last.then(async () => {
      let stalled = false;
      const timer = setTimeout(() => { stalled = true; this.#onChange("stalled"); }, PATIENCE_MS);
      await Promise.resolve().then(step).catch(this.#onError);
      clearTimeout(timer);
      if (stalled) this.stalls++;
      this.#onChange(--this.#waiting ? "busy" : "idle");
    }));
  }
}
