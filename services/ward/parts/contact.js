// Whom to call, and where to send help.

import { el } from "../dom.js";
import { plain } from "../words.js";
import { facts } from "./controls.js";

const NOT_RECORDED = "Not recorded";

// The number is what comes before any remark, and "(0)" after a country's code is not dialled.
const dialled = (phone) => /[+\d][\d\s()./-]*/.exec(phone)[0].replace(/^(\+\d+\s*)\(0\)/, "$1").replace(/[^+\d]/g, "");
const call = (phone) => el("a", { href: `tel:${dialled(phone)}` }, phone);

export function contactFacts({ phone, address, emergency_contact: contact, birth_date: born, sex, identifiers }) {
  const who = contact && `${contact.name}${contact.relationship ? ` (${contact.relationship})` : ""}, `;
  return facts(
    ["Phone", phone ? call(phone) : NOT_RECORDED],
    ["Address", el("span.lines", address ?? NOT_RECORDED)],
    ["Emergency contact", contact ? [who, call(contact.phone)] : NOT_RECORDED],
    born && ["Born", born],
    sex && ["Sex", plain(sex)],
    ...identifiers.map(({ system, value }) => [system, value]),
  );
}
