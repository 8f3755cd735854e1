// The audit log.

import * as api from "../../api.js";
import { el } from "../../dom.js";
import { beds } from "../../live/ward.js";
import { patientLink } from "../../parts/alerts.js";
import { button, card, tag } from "../../parts/controls.js";
import { field } from "../../parts/form.js";
import { paged, table } from "../../parts/table.js";
import { moment } from "../../time.js";
import { plain } from "../../words.js";
import { changeWords } from "../patient/limit-words.js";
import { namedOptions } from "./patients.js";

const LONGEST_REQUEST_SHOWN = 90;

export async function auditTab() {
  const users = new Map(namedOptions(await api.all("users")));
  const query = { include_views: "false" };
  function filter(label, name, options) {
    function onchange({ target }) {
      query[name] = target.value;
      list.refresh();
    }
    return field(label, { options, onchange, required: false });
  }
  const list = table({
    source: paged("audit", () => query),
    advice: "No entry fits. Widen the filters.",
    columns: {
      When: (entry) => moment(entry.time),
      Who: (entry) => users.get(entry.user_id) ?? entry.user_id,
      What: (entry) => [plain(entry.action), entry.outcome !== "done" && tag(plain(entry.outcome), "medium")],
      Patient: ({ patient_id: id, also_about: others, names }) =>
        [id, ...others].filter(Boolean).map((each) => el("div", patientLink(each, names[each]))),
      About: ({ names, user_id: by, patient_id: id, also_about: others }) =>
        Object.entries(names).map(([key, name]) => ![by, id, ...others].includes(key) && el("div", name)),
      Changes: ({ changes }) => changes && Object.entries(changes).map((change) => el("div", changeWords(...change))),
      Request: ({ request }) =>
        el(
          "code",
          { title: request },
          request.length > LONGEST_REQUEST_SHOWN ? `${request.slice(0, LONGEST_REQUEST_SHOWN)}…` : request,
        ),
    },
  });
  const filters = el(
    "div.filter-row",
    filter("Show", "include_views", [
      ["false", "Changes, exports and refusals"],
      ["true", "Everything, views too"],
    ]),
    filter("User", "user_id", [["", "Anyone"], ...users]),
    filter("Patient", "patient_id", [["", "Any"], ...namedOptions(beds.values())]),
  );
  return card("Audit log", button("Refresh", list.refresh), filters, list.node);
}
