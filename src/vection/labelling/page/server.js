// Requests to the server, and the ways in which they fail.

const GONE = "The server does not answer. Start `vection label` again, and open the address that it prints.";
const DECLINED = 422, REFUSED = 409;

/** There was nothing to do, so no work is lost. */
export class Declined extends Error {}
/** The server is there, and says why it cannot do this. */
export class Refused extends Error {}

// It outlasts a reload, and so does this tab's undo history.
const tab = (sessionStorage.tab ??= crypto.randomUUID());

async function ask(path, read, options) {
  const gone = () => { throw new Error(GONE); };
  const response = await fetch(path, { headers: { "X-Tab": tab }, ...options }).catch(gone);
  if (response.ok) return response[read]().catch(gone);
  throw new ({ [DECLINED]: Declined, [REFUSED]: Refused }[response.status] ?? Error)(await response.text().catch(gone));
}

async function decoded({ mask: { png, ...mask }, overview }) {
  const bytes = Uint8Array.from(atob(png), (letter) => letter.charCodeAt(0));
  return { mask: { ...mask, bitmap: await createImageBitmap(new Blob([bytes])) }, overview };
}

export const getRecording = () => ask("recording", "json");
export const getImage = async (frame) => createImageBitmap(await ask(`frames/${frame}/image`, "blob"));
export const getMask = async (frame) => decoded(await ask(`frames/${frame}/mask`, "json"));
export const post = async (path, body) => decoded(await ask(path, "json", { method: "POST", body: JSON.stringify(body) }));
