// The user's own account.

import * as api from "../../api.js";
import { el } from "../../dom.js";
import { card, facts, heading } from "../../parts/controls.js";
import { field, form, newPassword } from "../../parts/form.js";
import { tell } from "../../parts/toast.js";
import { ownZone } from "../../time.js";
import { isAdmin, mayChange, user } from "../../user.js";
import { ROLES } from "../../words.js";
import { onCallCard, reachingCard } from "./reaching.js";

export async function accountPage({ signal, reload }) {
  const me = await api.get("me");
  const team = isAdmin() ? "All teams" : (await api.all("teams"))[0]?.name;
  async function action({ current_password, password, again }) {
    if (password !== again) throw new Error("The two new passwords differ.");
    await api.put("me/password", { current_password, new_password: password });
    tell("Your password is changed, and your other sessions are ended.");
    reload();
  }
  const fields = [
    el("input", { hidden: true, autocomplete: "username", value: user.login }), // for password managers
    field("Current password", { name: "current_password", type: "password", autocomplete: "current-password" }),
    newPassword("New password"),
    newPassword("New password again", { name: "again", hint: null }),
  ];
  const own = facts(["Role", ROLES[user.role]], ["Team", team], user.login && ["Login", user.login], [
    "Times are shown in",
    ownZone,
  ]);
  return [
    heading(user.name),
    el(
      "div.narrow",
      card("Account", [], own),
      onCallCard(me, reload),
      mayChange() && (await reachingCard(me, signal, reload)),
      user.login && card("Password", [], form({ fields, submit: "Change the password", action })),
    ),
  ];
}
