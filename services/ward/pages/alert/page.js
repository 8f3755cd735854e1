// One alert: what was found, the evidence, what to do about it, and who did what.

import * as api from "../../api.js";
import { el, redraw } from "../../dom.js";
import { followPatient } from "../../live/patient.js";
import { isCutShort } from "../../live/urgency.js";
import { beds, onAlert, onOutdated, onTick } from "../../live/ward.js";
import { loader } from "../../loading.js";
import { finding, priorityMark, standingTags } from "../../parts/alerts.js";
import { contactFacts } from "../../parts/contact.js";
import { button, card, facts } from "../../parts/controls.js";
import { silenceButton, silenceLines } from "../../parts/silences.js";
import { listed, table } from "../../parts/table.js";
import { tell, tellUntilSeen } from "../../parts/toast.js";
import { vitalsView } from "../../parts/vitals.js";
import { moment, repeat, SECOND, secondOf } from "../../time.js";
import { mayChange, user } from "../../user.js";
import { activityWords, amount, endingWords, kindOf, plain, PRIORITIES } from "../../words.js";
import { scoreCard } from "../patient/readings.js";
import { weeksCard } from "../patient/weeks.js";
import { traceCard, trendCard, waveformCard } from "./evidence.js";

const DOUBTS = {
  pause: "A sensor that has come off would show the same. Check the patient first, then the sensor.",
  atrial_fibrillation: "This was seen in a pulse or in beat intervals alone. An ECG must confirm it.",
};
const KEPT = ["fall", "atrial_fibrillation", "call_for_help", "baseline_change", "missed_nights"];
const WITHOUT_WAVES = ["news2", "baseline_change", "missed_nights"];

function summary(alert) {
  const { unit, advice } = kindOf(alert);
  const mayNotBeOver = alert.trace || alert.recheck_at || isCutShort(alert);
  const remarks = [
    advice,
    alert.doubtful && (DOUBTS[alert.kind] ?? DOUBTS.pause),
    isCutShort(alert) && `${endingWords(alert)}: nothing shows that this came right.`,
    alert.recheck_at &&
      `The signal still shows it. Unless that ends, it is raised again at ${secondOf(alert.recheck_at)}.`,
    alert.late && "Late: this was found in data that arrived afterwards. It is history, not the patient's state now.",
    alert.silenced && "Silenced: it does not sound, page or escalate for now.",
  ];
  return [
    facts(
      alert.value !== null && unit && [alert.trace ? "Impact" : "Value when raised", amount(alert.value, unit)],
      alert.limit !== null && unit && ["Limit", amount(alert.limit, unit)],
      ["Onset", moment(alert.onset)],
      alert.activity && [alert.trace ? "Before it" : "Activity", activityWords(alert.activity)],
      [mayNotBeOver ? "Cleared" : "Ended", alert.cleared_at ? moment(alert.cleared_at) : "Not yet"],
      ["Priority", PRIORITIES[alert.priority]],
      alert.source &&
        alert.kind !== "baseline_change" &&
        (alert.kind === "analysis_stalled" ? ["Cause", plain(alert.source)] : ["Channel", alert.source]),
    ),
    remarks.filter(Boolean).map((remark) => el("p.remark", remark)),
  ];
}

const DEEDS = {
  "alert.acknowledged": "acknowledged this",
  "alert.cleared": "cleared this",
  "alert.marked_false": "marked this as false",
};

/** For whoever came second. `already` is the event that came first. */
function forestalledWords(already, noted) {
  const who = already.user_id === user.id ? "You" : (already.user_name ?? "Vitalward");
  return `${who} had already ${DEEDS[already.type]} at ${secondOf(already.time)}.${noted ? " Your note is added." : ""}`;
}

/** The buttons keep their places as the alert changes, so that a click never lands on a neighbour. */
function responses(alert, patient, onChange) {
  const note = el("input", {
    "aria-label": "Note",
    placeholder: "Note (optional)",
    maxlength: 2000,
    oninput: () => offer(current),
  });
  let current = alert;
  const respond = (label, route, done, style) =>
    button(
      label,
      async () => {
        const [typed, onlyNoting] = [note.value, route === "acknowledge" && current.acknowledged_at];
        const { already, ...changed } = await api.post(`alerts/${alert.id}/${route}`, { note: typed.trim() || null });
        if (note.value === typed) note.value = "";
        if (already) (onlyNoting ? tell : tellUntilSeen)(forestalledWords(already, typed.trim()));
        else tell(done);
        onChange(changed);
      },
      style,
    );
  const acknowledge = respond("Acknowledge", "acknowledge", "Saved under your name.", "primary steady");
  const cleared = KEPT.includes(alert.kind) ? "Cleared." : "Cleared. It is raised again if the signal still shows it.";
  const clear = respond("Clear", "clear", cleared);
  const markFalse = respond("Mark as false", "mark-false", "Marked as false.");

  function offer(latest) {
    current = latest;
    acknowledge.textContent = current.acknowledged_at ? "Add the note" : "Acknowledge";
    acknowledge.disabled = Boolean(current.acknowledged_at) && !note.value.trim();
    clear.disabled = current.state === "cleared";
    markFalse.disabled = current.marked_false;
  }
  return { node: el("div.responses", note, acknowledge, clear, markFalse, silenceButton(patient, alert.kind)), offer };
}

function historyTable(id) {
  return table({
    source: listed(() => api.all(`alerts/${id}/history`)),
    advice: "Nothing has happened yet.",
    columns: {
      When: (event) => moment(event.time),
      What: (event) => plain(event.type.replace("alert.", "")),
      Who: (event) => event.user_name ?? "Vitalward",
      Note: (event) => event.note,
    },
  });
}

export async function alertPage({ id, signal, reload }) {
  let heard = null;
  let take = (alert) => (heard = alert);
  onAlert((alert) => alert.id === id && take(alert), signal);
  const read = () => api.get(`alerts/${id}`);
  const found = await read();
  const patient = await followPatient(found.patient_id, { signal, reload });
  const waveforms = !WITHOUT_WAVES.includes(found.kind) && (await waveformCard(found, signal));

  const [tags, details, vitals, history] = [el("div.actions"), el("div"), vitalsView(), historyTable(id)];
  const respond = mayChange() && responses(found, patient, (alert) => take(alert));
  function show(alert) {
    redraw(tags, alert, () => [standingTags(alert), el("span.in-brief", kindOf(alert).advice ?? finding(alert))]);
    redraw(details, alert, () => summary(alert));
    if (respond) respond.offer(alert);
  }
  take = (alert) => {
    show(alert);
    history.refresh();
  };
  show(heard ?? found);

  repeat(history.refresh, 5 * SECOND, signal); // no event tells that a message has gone out
  onOutdated(loader({ read, draw: show }), signal);
  onTick(() => vitals.update(beds.get(patient.id)), signal);

  return [
    el("a.back", { href: "#/" }, "Ward"),
    el(
      "div.heading.together",
      el(`h1.alert-name.${found.priority}`, priorityMark(found), `${kindOf(found).name}: ${patient.name}`),
      tags,
    ),
    el(
      "div.alert-layout",
      el("section.card.finding", { "aria-label": "Finding" }, details, silenceLines(patient.id, signal)),
      el("section.card", { "aria-label": "Whom to call" }, contactFacts(patient)),
      traceCard(found, signal),
      found.kind === "news2" && scoreCard(patient.id, signal).node,
      found.kind === "baseline_change" && weeksCard(patient, signal, found.source),
      waveforms,
      respond && el("section.card.respond", { "aria-label": "Respond" }, respond.node),
      el(
        "div.columns",
        card("Now", el("a", { href: `#/patients/${patient.id}` }, "Open the patient"), vitals.node),
        trendCard(found, signal),
      ),
      card("History", [], history.node),
    ),
  ];
}
