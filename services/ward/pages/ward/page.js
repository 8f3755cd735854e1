// The ward: a tile for each patient, the most urgent first.

import { arrange, el, redraw, setText } from "../../dom.js";
import { wardLoaded } from "../../live/connection.js";
import { bedRank, needsAttention } from "../../live/urgency.js";
import { beds, onTick } from "../../live/ward.js";
import { button, empty, switcher } from "../../parts/controls.js";
import { mayChange } from "../../user.js";
import { byName, counted } from "../../words.js";
import { addPatientButton } from "../setup/patients.js";
import { steadyOrder } from "./order.js";
import { feedSparklines } from "./sparklines.js";
import { wardTile } from "./tile.js";

const TILES_AT_A_TIME = 48; // more are drawn as the end comes into view
const FILTERS = [
  [false, "All"],
  [true, "Need attention"],
];

const ORDERS = [
  [false, "By urgency"],
  [true, "By NEWS2"],
];

const folded = (text) => text.normalize("NFD").replace(/\p{M}/gu, "").toLowerCase();

function whyEmpty(search) {
  if (beds.size)
    return empty(search ? "No patient here has such a name. Change or empty the search." : "Nobody needs attention.");
  if (!mayChange()) return empty("Your team has no patients yet. A clinician or an admin can add them.");
  return empty("No patients yet. Add one, then give them a gateway and a device. ", addPatientButton());
}

export async function wardPage({ signal }) {
  await wardLoaded(signal);
  const [grid, census, advice] = [el("ul.ward"), el("p.quiet"), el("div")];
  const [tiles, steady, feed] = [new Map(), steadyOrder(grid), feedSparklines(signal)];
  let [room, attentionOnly, byScore] = [TILES_AT_A_TIME, false, false];

  function tileOf(id) {
    if (!tiles.has(id)) feed(tiles.set(id, wardTile(id)).get(id));
    return tiles.get(id);
  }

  function draw({ hold } = { hold: true }) {
    const words = folded(search.value).split(/\s+/).filter(Boolean);
    const matches = (bed) =>
      words.every((word) => folded(bed.name).includes(word)) && (!attentionOnly || needsAttention(bed));
    const ranked = [...beds.values()]
      .filter(matches)
      .map((bed) => ({ id: bed.id, name: bed.name, rank: bedRank(bed), score: bed.news2?.total ?? -1 }));
    ranked.sort((a, b) => byScore * (b.score - a.score) || a.rank - b.rank || byName(a, b));
    const sorted = ranked.slice(0, room).map(({ id }) => tileOf(id).node);
    const { order, fixed } = steady(sorted, { hold, mayStay: (node) => beds.has(node.dataset.id) });
    for (const { dataset } of order) tiles.get(dataset.id).update(beds.get(dataset.id));
    arrange(grid, order, fixed);

    const attention = [...beds.values()].filter(needsAttention).length;
    const shown = ranked.length < beds.size ? `, ${ranked.length} shown` : "";
    setText(
      census,
      `${counted(beds.size, "patient")}, ${attention} ${attention === 1 ? "needs" : "need"} attention${shown}`,
    );
    redraw(advice, [ranked.length > 0, beds.size > 0, words], () => !ranked.length && whyEmpty(words.length));
    more.hidden = ranked.length <= room;
  }

  function filter() {
    room = TILES_AT_A_TIME;
    draw({ hold: false });
  }

  function extend() {
    room += TILES_AT_A_TIME;
    draw();
  }

  const search = el("input", {
    type: "search",
    placeholder: "Search names",
    "aria-label": "Search by name",
    oninput: filter,
  });
  const more = button("Show more", extend);
  const nearEnd = new IntersectionObserver((entries) => entries.at(-1).isIntersecting && extend(), {
    rootMargin: "400px",
  });
  nearEnd.observe(more);
  signal.addEventListener("abort", () => nearEnd.disconnect());
  onTick(() => draw(), signal);

  const which = switcher("Patients to show", FILTERS, attentionOnly, (chosen) => filter((attentionOnly = chosen)));
  const order = switcher("Order", ORDERS, byScore, (chosen) => filter((byScore = chosen)));
  return [
    el("div.heading", el("div.titled", el("h1", "Ward"), census), el("div.actions.filters", search, which, order)),
    grid,
    advice,
    more,
  ];
}
