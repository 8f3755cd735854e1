// One user's tokens for the API.

import * as api from "../../api.js";
import { serverNow } from "../../live/clock.js";
import { card } from "../../parts/controls.js";
import { confirmButton, formButton, showSecret } from "../../parts/dialog.js";
import { field } from "../../parts/form.js";
import { paged, table } from "../../parts/table.js";
import { DAY, iso, moment } from "../../time.js";

const LIVES = [
  ["90", "90 days"],
  ["365", "A year"],
  ["", "Until revoked"],
];

function state(token) {
  if (token.revoked_at) return "Revoked";
  return token.expires_at && Date.parse(token.expires_at) < serverNow() ? "Expired" : "In use";
}

export async function tokensOfUser({ id }) {
  const owner = await api.find("users", id);
  const revoke = (token) => ({
    title: "Revoke this token?",
    intro: "Programs and sessions that use it stop working at once.",
    action: () => api.remove(`tokens/${token.id}`),
  });
  const list = table({
    source: paged(`users/${id}/tokens`),
    advice: "No tokens. Issue one if a program should call the API as this user.",
    columns: {
      Issued: (token) => moment(token.created_at),
      Expires: (token) => (token.expires_at ? moment(token.expires_at) : "Never"),
      State: state,
      Actions: (token) => state(token) === "In use" && confirmButton("Revoke", revoke(token), list.refresh),
    },
  });
  const describe = () => ({
    title: `Issue a token for ${owner.name}`,
    fields: [field("Valid for", { name: "days", options: LIVES, required: false })],
    submit: "Issue",
    action: ({ days }) => api.post(`users/${id}/tokens`, { expires_at: days ? iso(serverNow() + days * DAY) : null }),
  });
  function issued({ token }) {
    list.refresh();
    return showSecret({
      title: "The token",
      intro: "Whoever has it acts as this user.",
      secret: token,
      filename: "token.txt",
    });
  }
  return card(`Tokens of ${owner.name}`, formButton("Issue a token…", describe, issued, "primary"), list.node);
}
