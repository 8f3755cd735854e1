// A patient's scored nights.

import { el } from "../../dom.js";
import { card, tag } from "../../parts/controls.js";
import { paged, table } from "../../parts/table.js";
import { calendarDate } from "../../time.js";

const AS_IN_THE_REPORT = new Intl.NumberFormat("en", {
  maximumFractionDigits: 0,
  roundingMode: "halfEven",
  useGrouping: false,
});

function hours(minutes) {
  const whole = Number(AS_IN_THE_REPORT.format(minutes));
  return minutes === null ? "–" : `${Math.floor(whole / 60)} h ${String(whole % 60).padStart(2, "0")} min`;
}

function apneaIndex(night) {
  const { apnea_index_estimate: index, apnea_severity_estimate: severity } = night;
  if (index === null) return "–";
  const likely = night.apnea_index_high ? ` (likely ${night.apnea_index_low} to ${night.apnea_index_high})` : "";
  return `${index.toFixed(1)} /h${severity ? `, ${severity === "none" ? "normal" : severity}` : ""}${likely}`;
}

export function nightsTab({ patient }) {
  const nights = table({
    source: paged(`patients/${patient.id}/nights`),
    advice: "No nights yet. One appears a few minutes after a night's recording ends.",
    columns: {
      "Night of": (night) => [
        el("a", { href: `#/nights/${night.id}` }, calendarDate(night.date)),
        night.daytime && tag("Daytime"),
        night.review === "signed" && tag("Signed"),
        night.review === "edited" && tag("Edited"),
        night.revises && night.review !== "signed" && tag("Revision, not signed"),
        !night.scorable && tag("Not scorable"),
      ],
      "In bed, or recorded": (night) => hours(night.time_in_bed_min),
      Asleep: (night) => hours(night.time_asleep_min),
      "Apnea index (estimate)": apneaIndex,
      Readable: (night) => `${Math.round(night.readable_percent)} %`,
    },
  });
  return card("Nights", [], nights.node);
}
