// A team's alarm load, and the limits that its new patients start with.

import * as api from "../api.js";
import { el } from "../dom.js";
import { alarmLoadCard } from "../parts/alarm-load.js";
import { heading } from "../parts/controls.js";
import { formButton } from "../parts/dialog.js";
import { tell } from "../parts/toast.js";
import { mayChange } from "../user.js";
import { byName } from "../words.js";
import { teamLimitsForm } from "./patient/limits-form.js";

export async function alarmLoadPage() {
  const teams = (await api.all("teams")).sort(byName);
  const choice = el(
    "select",
    { "aria-label": "Team", hidden: teams.length < 2, onchange },
    [...teams, ...(teams.length === 1 ? [] : [{ id: "", name: "All patients" }])].map(({ id, name }) =>
      el("option", { value: id }, name),
    ),
  );
  const describe = () => teamLimitsForm(teams.find(({ id }) => id === choice.value));
  const defaults = formButton("Limits for new patients…", describe, () => tell("New patients start with these."));
  const load = alarmLoadCard(() => ({ team_id: choice.value }), choice);
  function onchange() {
    defaults.hidden = !choice.value;
    load.refresh();
  }
  defaults.hidden = !choice.value;
  return [heading("Alarm load", mayChange() && defaults), load.node];
}
