// Teams, and choosing one in a form.

import * as api from "../../api.js";
import { actions, card } from "../../parts/controls.js";
import { confirmButton, formButton, renameButton } from "../../parts/dialog.js";
import { field } from "../../parts/form.js";
import { paged, table } from "../../parts/table.js";
import { isAdmin } from "../../user.js";
import { byName } from "../../words.js";

/** `none` words the lack of a team. Only admins get a field: whatever others add is their own team's. */
export async function readTeams(none = "No team (admins only)") {
  const teams = await api.all("teams");
  const options = [["", none], ...teams.sort(byName).map(({ id, name }) => [id, name])];
  const names = new Map(options);
  return {
    haveDefaultLimits: teams.some((team) => team.has_default_limits),
    nameOf: (id) => names.get(id ?? ""),
    field: (value, hint) => isAdmin() && field("Team", { name: "team_id", options, value, hint, required: false }),
    chosen: (values) => (isAdmin() ? { team_id: values.team_id || null } : {}),
  };
}

export function teamsTab() {
  const removal = (team) => ({
    title: `Delete ${team.name}?`,
    intro: "Only a team that nothing belongs to can be deleted.",
    action: () => api.remove(`teams/${team.id}`),
  });
  const list = table({
    source: paged("teams"),
    advice: "No teams yet. Add one before you add clinicians: they see only their own team's patients.",
    columns: {
      Name: (team) => team.name,
      Id: (team) => team.id,
      Actions: (team) =>
        actions(
          renameButton(`teams/${team.id}`, team.name, list.refresh),
          confirmButton("Delete", removal(team), list.refresh),
        ),
    },
  });
  const describe = () => ({
    title: "Add a team",
    fields: [field("Name", { name: "name", maxlength: 200 })],
    action: (values) => api.post("teams", values),
  });
  return card("Teams", formButton("Add a team…", describe, list.refresh, "primary"), list.node);
}
