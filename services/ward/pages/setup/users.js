// Users, their roles and their logins.

import * as api from "../../api.js";
import { el } from "../../dom.js";
import { actions, button, card, tag } from "../../parts/controls.js";
import { confirmButton, formButton } from "../../parts/dialog.js";
import { field, newPassword } from "../../parts/form.js";
import { paged, table } from "../../parts/table.js";
import { user as self } from "../../user.js";
import { ROLES } from "../../words.js";
import { readTeams } from "./teams.js";

/** For a new user, or to change the one given. */
function userForm(teams, user) {
  const passwordHint = user ? "Leave it empty to keep it. A new one signs the user out." : "At least 12 characters.";
  return {
    title: user ? `Change ${user.name}` : "Add a user",
    fields: [
      field("Name", { name: "name", value: user?.name, maxlength: 200 }),
      field("Role", { name: "role", options: Object.entries(ROLES), value: user?.role }),
      teams.field(user?.team_id, "Everyone but an admin needs one."),
      field("Login", {
        name: "login",
        value: user?.login,
        required: false,
        hint: "Not needed for a program that uses a token.",
      }),
      field("E-mail", { name: "email", type: "email", value: user?.email, required: false, hint: "For alerts." }),
      newPassword("Password", { required: false, hint: passwordHint }),
    ],
    action(values) {
      if (values.role !== "admin" && !values.team_id)
        throw new Error("Choose a team. If there is none, add one under Teams first.");
      if (values.login && !values.password && !user?.login) throw new Error("A login needs a password.");
      const body = Object.fromEntries(Object.entries(values).filter(([, value]) => value !== ""));
      const emptied = { login: values.login, email: values.email || null };
      return user ? api.patch(`users/${user.id}`, { ...body, ...emptied }) : api.post("users", body);
    },
  };
}

export async function usersTab() {
  const teams = await readTeams("No team");
  const disable = (user) => ({
    title: `Disable ${user.name}?`,
    intro: "Their sessions and tokens stop working at once. You can restore them later.",
    action: () => api.remove(`users/${user.id}`),
  });
  const list = table({
    source: paged("users"),
    columns: {
      Name: (user) => [user.name, user.disabled_at && tag("Disabled")],
      Login: (user) => user.login,
      Role: (user) => ROLES[user.role],
      Team: (user) => (user.role === "admin" ? "All teams" : teams.nameOf(user.team_id)),
      Actions: (user) =>
        user.disabled_at
          ? button("Restore", () => api.patch(`users/${user.id}`, { disabled: false }).then(list.refresh))
          : actions(
              el("a", { href: `#/setup/users/${user.id}` }, "Tokens"),
              formButton("Change…", () => userForm(teams, user), list.refresh),
              user.id !== self.id && confirmButton("Disable", disable(user), list.refresh),
            ),
    },
  });
  return card(
    "Users",
    formButton("Add a user…", () => userForm(teams), list.refresh, "primary"),
    list.node,
  );
}
