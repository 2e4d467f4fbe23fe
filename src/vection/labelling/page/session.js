// Keeps the screen and the disk alike. An edit applies to the mask that the user saw when they gave it, or to none.
//
// `shown` is replaced whenever the screen shows what the user could not foresee, and keys that were pressed before
// are dropped. The server checks the other half: each edit names the revision of `shown`.

import { Declined, Refused, getImage, getMask, post } from "./server.js";
import { tell, tellSaved, tellServer, telling } from "./status.js";
import { Turns } from "./turns.js";

const POLL_MS = 700, REACTION_MS = 500;
const FORESEEN = ["stroke", "region", "clear", "accept"];
const STALLED = "Waiting for the server. Keys are ignored until it answers.";
const UNSEEN = "A key was ignored: it came before this mask was on the screen.";

export class Session {
  shown; overview;
  #count; #onShow; #settled = 0;
  #turns = new Turns(
    (state) => {
      document.body.ariaBusy = state !== "idle";
      if (state === "stalled") tellServer(STALLED);
    },
    (error) => this.#fail(error),
  );

  constructor(count, onShow) { [this.#count, this.#onShow] = [count, onShow]; }

  get busy() { return this.#turns.busy; }

  /** Runs `step` after the earlier ones, however long they take. */
  take(step) {
    if (!this.busy) tell("");
    return this.#turns.take(step);
  }

  /** As `take`, but not after a stall. One that `edits` also needs the same mask to be still shown. */
  press(step, edits) {
    const seen = this.shown, { stalls } = this.#turns, early = performance.now() < this.#settled;
    return this.take(() => {
      const late = stalls !== this.#turns.stalls, unseen = edits && (early || seen !== this.shown);
      if (!late && !unseen) return step();
      if (!telling()) tell(late ? "Keys that were pressed while the server stalled were ignored." : UNSEEN);
    });
  }

  /** If the server does not answer, the frame that is shown stays. */
  async go(wanted) {
    const frame = Math.max(0, Math.min(wanted, this.#count - 1));
    this.#show(...(await Promise.all([getMask(frame), this.#picture(frame)])));
  }

  /** Saves an edit of the mask `seen`, and shows the result. */
  async edit(action, body, seen = this.shown) {
    if (!seen.image && action !== "revert") throw new Declined("This frame has no image, so it cannot be labelled.");
    const answer = await this.#save(`frames/${seen.frame}/${action}`, { ...body, revision: seen.revision });
    if (!FORESEEN.includes(action)) return this.#show(answer, await this.#picture(answer.mask.frame));
    this.#present(Object.assign(seen, answer.mask), answer.overview);
  }

  /** "undo" or "redo". */
  async restore(step) {
    const answer = await this.#save(step);
    this.#show(answer, await this.#picture(answer.mask.frame));
  }

  /** Follows the proposer, other tabs and the server's health, while the user is `idle`. */
  async follow(idle) {
    const count = this.#turns.count, quiet = () => idle() && !this.busy && count === this.#turns.count;
    if (quiet() && !document.hidden) {
      try {
        const answer = await getMask(this.shown.frame);
        if (quiet()) this.#refresh(answer);
      } catch (error) {
        tellServer(error.message, true);
      }
    }
    setTimeout(() => this.follow(idle), POLL_MS);
  }

  async #save(path, body) {
    const restore = tellSaved("Saving…");
    try {
      const answer = await post(path, body);
      tellSaved("Saved");
      return answer;
    } catch (error) {
      if (error instanceof Declined) restore();
      else tellSaved("Not saved", true);
      if (error instanceof Refused) this.#refresh(await getMask(this.shown.frame));
      throw error;
    }
  }

  async #picture(frame) {
    if (frame === this.shown?.frame && this.shown.image) return { image: this.shown.image };
    try {
      return { image: await getImage(frame) };
    } catch (error) {
      if (error instanceof Refused) return { imageFault: error.message };
      throw error;
    }
  }

  #refresh(answer) {
    const { revision, image, imageFault } = this.shown;
    if (answer.mask.revision === revision) return this.#present(this.shown, answer.overview);
    this.#settled = performance.now() + REACTION_MS; // a key that comes sooner was meant for the old mask
    this.#show(answer, { image, imageFault });
  }

  #show({ mask, overview }, picture) {
    const same = mask.frame === this.shown?.frame && mask.revision === this.shown.revision;
    this.#present(Object.assign(same ? this.shown : {}, mask, picture), overview);
  }

  #present(shown, overview) {
    if (overview.fault && overview.fault !== this.overview?.fault) tell(overview.fault, true);
    if (shown.frame !== this.shown?.frame) this.#settled = 0;
    [this.shown, this.overview] = [shown, overview];
    tellServer("");
    this.#onShow(shown, overview);
  }

  #fail(error) {
    if (!(error instanceof Declined || error instanceof Refused)) return tellServer(error.message, true);
    tellServer("");
    tell(error.message, error instanceof Refused);
  }
}
