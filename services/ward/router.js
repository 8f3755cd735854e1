// Which page an address shows. A page is a function of the address's parts and a signal that aborts when it is left.

import * as api from "./api.js";
import { closeDialogs, el, fill } from "./dom.js";
import { failureWords, loader } from "./loading.js";
import { accountPage } from "./pages/account/page.js";
import { alertPage } from "./pages/alert/page.js";
import { alarmLoadPage } from "./pages/alarm-load.js";
import { alertsPage } from "./pages/alerts.js";
import { nightPage } from "./pages/night/page.js";
import { patientPage } from "./pages/patient/page.js";
import { episodePage } from "./pages/rhythm/episode.js";
import { setupPage } from "./pages/setup/page.js";
import { wardPage } from "./pages/ward/page.js";
import { button } from "./parts/controls.js";
import { setPageTitle } from "./shell/title.js";
import { beginVisit, endVisit } from "./visit.js";

const ROUTES = [
  [/^$/, wardPage],
  [/^alerts$/, alertsPage],
  [/^alarm-load$/, alarmLoadPage],
  [/^alerts\/(?<id>[\w-]+)$/, alertPage],
  [/^patients\/(?<id>[\w-]+)(\/(?<tab>\w+))?$/, patientPage],
  [/^nights\/(?<id>[\w-]+)$/, nightPage],
  [/^rhythms\/(?<id>[\w-]+)$/, episodePage],
  [/^setup\/(?<tab>\w+)(\/(?<id>[\w-]+))?$/, setupPage],
  [/^account$/, accountPage],
];
const ABOUT_A_PATIENT = /^#\/?(patients|alerts|nights|rhythms)\//;

function build(context) {
  const path = location.hash.replace(/^#\/?/, "");
  const [pattern, page] = ROUTES.find(([candidate]) => candidate.test(path)) ?? [];
  if (!page) throw api.notFound();
  return page({ ...pattern.exec(path).groups, ...context });
}

function failure(error, reload) {
  const missing = [403, 404, 422].includes(error.status);
  return [
    el("h1", missing ? "Not found" : "This page could not be loaded"),
    el("p", failureWords(error)),
    missing && ABOUT_A_PATIENT.test(location.hash) && el("p", "The patient may have been erased, or changed team."),
    missing ? el("a.button", { href: "#/" }, "Go to the ward") : button("Try again", reload),
  ];
}

export function showPages(main, sessionSignal) {
  let shownFailure = null;

  function draw(content) {
    fill(main, content);
    setPageTitle(main.querySelector("h1").textContent);
    main.focus({ preventScroll: true });
  }

  function read() {
    const signal = beginVisit();
    return build({ signal, reload: () => signal.aborted || show() });
  }

  function fail(error) {
    endVisit();
    if (error.message !== shownFailure) draw(failure(error, show)); // or each retry would take the focus
    shownFailure = error.message;
  }

  const load = loader({ read, draw, fail, signal: sessionSignal });

  function show() {
    // Emptied at once: the buttons of one patient must not stay under the address of another.
    fill(main, el("p.quiet", "Loading…"));
    shownFailure = null;
    return load();
  }

  function navigate() {
    closeDialogs();
    scrollTo(0, 0);
    show();
  }

  addEventListener("hashchange", navigate, { signal: sessionSignal });
  sessionSignal.addEventListener("abort", endVisit);
  show();
}
