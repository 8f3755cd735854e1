// The fields that say who a patient is and how to reach them.

import { el } from "../../dom.js";
import { field } from "../../parts/form.js";

const SEXES = [
  ["", "Not recorded"],
  ["female", "Female"],
  ["male", "Male"],
  ["other", "Other"],
  ["unknown", "Unknown"],
];
const SCALES = [
  ["1", "Scale 1"],
  ["2", "Scale 2: hypercapnic respiratory failure"],
];
const OWN_SYSTEM = "urn:vitalward:patient-number";

export function detailFields(patient = {}) {
  const optional = (label, name, value, more) => field(label, { name, value, required: false, ...more });
  const contact = patient.emergency_contact ?? {};
  const known = patient.identifiers ?? [];
  const identifier = ({ system, value }) =>
    el(
      "fieldset.pair",
      el("legend", "Identifier"),
      optional("Number", "identifier_value", value),
      optional("Issued by", "identifier_system", system, { placeholder: "this ward" }),
    );
  return [
    [...known, {}].map(identifier),
    el(
      "fieldset.pair",
      el("legend", "Person"),
      optional("Birth date", "birth_date", patient.birth_date, { type: "date" }),
      optional("Sex", "sex", patient.sex, { options: SEXES }),
    ),
    optional("Phone", "phone", patient.phone, { type: "tel" }),
    optional("Address", "address", patient.address, { rows: 2, hint: "As an ambulance needs it, with how to get in." }),
    el(
      "fieldset.pair",
      el("legend", "Emergency contact"),
      optional("Who", "emergency_contact.name", contact.name),
      optional("Their phone", "emergency_contact.phone", contact.phone, { type: "tel" }),
      optional("Relationship", "emergency_contact.relationship", contact.relationship),
    ),
    field("NEWS2's SpO₂ scale", { name: "spo2_scale", options: SCALES, value: String(patient.spo2_scale ?? 1) }),
  ];
}

export function detailsOf(data) {
  const given = (name) => data.get(name).trim() || null;
  const [name, phone, relationship] = ["name", "phone", "relationship"].map((key) => given(`emergency_contact.${key}`));
  const systems = data.getAll("identifier_system").map((system) => system.trim() || OWN_SYSTEM);
  const identifiers = data.getAll("identifier_value").map((value, at) => ({ system: systems[at], value: value.trim() }));
  return {
    ...Object.fromEntries(["birth_date", "sex", "phone", "address"].map((key) => [key, given(key)])),
    identifiers: identifiers.filter(({ value }) => value),
    emergency_contact: name || phone ? { name: name ?? "", phone: phone ?? "", relationship } : null,
    spo2_scale: Number(data.get("spo2_scale")),
  };
}
