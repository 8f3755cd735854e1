// Whom this browser is signed in as. Its tabs share that, and any of them can change it.

import * as api from "./api.js";
import { isShownUser } from "./user.js";

const otherTabs = new BroadcastChannel("vitalward.session");
otherTabs.addEventListener("message", api.doubtSession);

/** Null if nobody is. */
export const signedInUser = () => api.get("me").catch((error) => (error.status === 401 ? null : Promise.reject(error)));

/** Signs in or out, and has the other tabs look. */
export async function changeSession(method, path, options) {
  await api.request(method, path, options);
  otherTabs.postMessage("changed");
}

/** Calls `listener` with the user, or null, on finding that they are not the one whom this tab shows. */
export function onOtherUser(listener, signal) {
  const compare = (found) => signal.aborted || isShownUser(found) || listener(found);
  // With no answer the stream breaks too, which raises the doubt again.
  api.session.addEventListener("doubt", () => signedInUser().then(compare, () => {}), { signal });
}
