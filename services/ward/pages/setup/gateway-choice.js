// Choosing the gateway for a patient's device. The wrong one fills their record with someone else's data.

import * as api from "../../api.js";
import { el, fill } from "../../dom.js";
import { beds } from "../../live/ward.js";
import { field } from "../../parts/form.js";
import { namedOptions } from "./patients.js";

export const CHOOSE = ["", "Choose…"];
const NEW = "new";

export const namesOf = (patientIds) => patientIds.map((id) => beds.get(id)?.name ?? "another patient").join(", ");

/** A form's fields. Tell `setPatient` whose device it is; `chosen` gives the gateway's id, and `made` a new one. */
export async function gatewayChoice(device) {
  const usable = (await api.all("gateways")).filter((gateway) => !gateway.revoked_at);
  const options = namedOptions(usable).map(([id, name]) => [id, `${name}: ${namesOf(patientsOn(id)) || "no patient"}`]);
  const choice = field("Gateway", {
    name: "gateway_id",
    options: [CHOOSE, [NEW, "A new phone or computer"], ...options],
    onchange: update,
  });
  const naming = field("The new gateway's name", {
    name: "gateway_name",
    maxlength: 200,
    hint: "Such as the label on it. Not the patient's name: it stays if the patient is erased.",
  });
  const [select, warning] = [choice.querySelector("select"), el("div", { role: "alert" })];
  let patient = null;
  let made = null; // kept, so that a second try after a mistake makes no second gateway

  function patientsOn(gatewayId) {
    return usable.find(({ id }) => id === gatewayId)?.patient_ids ?? [];
  }

  function doubt() {
    const others = patientsOn(select.value).filter((id) => id !== patient.id);
    if (others.length) return `This is the gateway of ${namesOf(others)}.`;
    const isInherited = select.value === device?.gateway_id && !patientsOn(select.value).length;
    return isInherited && "This gateway may still be with the device's last patient.";
  }

  function update() {
    choice.hidden = select.disabled = !patient;
    naming.hidden = naming.querySelector("input").disabled = !patient || select.value !== NEW;
    const words = patient && doubt();
    warning.hidden = !words;
    fill(
      warning,
      words && [
        el("p.problem", `${words} What it sends for this device goes into the record of ${patient.name}.`),
        el("label.check", el("input", { type: "checkbox", required: true }), `This gateway will be with ${patient.name}`),
      ],
    );
  }

  update();
  return {
    fields: [choice, naming, warning],
    setPatient(next) {
      patient = next;
      const own = usable.filter((gateway) => gateway.patient_ids.includes(patient?.id));
      select.value = (own.find(({ id }) => id === device?.gateway_id) ?? (own.length === 1 ? own[0] : null))?.id ?? "";
      update();
    },
    async chosen({ gateway_id: id, gateway_name: name }) {
      if (id !== NEW) return id;
      made ??= await api.post("gateways", { name, team_id: patient.team_id });
      return made.id;
    },
    get made() {
      return patient && select.value === NEW ? made : null;
    },
  };
}
