// Clinicians' notes on a patient.

import * as api from "../../api.js";
import { el } from "../../dom.js";
import { card, tag } from "../../parts/controls.js";
import { confirmButton, formButton } from "../../parts/dialog.js";
import { field } from "../../parts/form.js";
import { paged, table } from "../../parts/table.js";
import { moment, toWallClock } from "../../time.js";
import { mayChange } from "../../user.js";

export function noteButton(patient, after, { marking = false } = {}) {
  const describe = () => ({
    title: marking ? "Mark a date" : "Add a note",
    fields: [
      field(marking ? "What happened" : "Note", { name: "text", maxlength: 2000, rows: marking ? null : 4 }),
      marking && field("Date", { name: "marks", type: "date", value: toWallClock(Date.now(), patient.time_zone, 10) }),
    ],
    action: (values) => api.post(`patients/${patient.id}/notes`, values),
  });
  return formButton(marking ? "Mark a date…" : "Add a note…", describe, after);
}

export function notesCard(patient) {
  const strikeOut = (note) => ({
    title: "Strike this note out?",
    intro: "It stays readable, and is marked as wrong.",
    action: () => api.post(`notes/${note.id}/strike-out`),
  });
  const list = table({
    source: paged(`patients/${patient.id}/notes`),
    advice: "No notes yet.",
    columns: {
      When: (note) => moment(note.created_at),
      Who: (note) => note.author_name,
      Note: (note) => [el(note.struck_at ? "s.lines" : "span.lines", note.text), note.marks && tag(note.marks)],
      Actions: (note) =>
        note.struck_at ? "Struck out" : mayChange() && confirmButton("Strike out", strikeOut(note), list.refresh),
    },
  });
  return card("Notes", mayChange() && noteButton(patient, list.refresh), list.node);
}
