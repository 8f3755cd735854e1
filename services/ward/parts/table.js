// A list of the API as a table, which becomes a stack of cards on a narrow screen.

import * as api from "../api.js";
import { arrange, el, fill, redraw } from "../dom.js";
import { onOutdated } from "../live/ward.js";
import { partLoader } from "../loading.js";
import { visitSignal } from "../visit.js";
import { button, empty } from "./controls.js";

const PAGE = 50;
const LARGEST_PAGE = 10_000;

/** A source of rows from a paged route. `query` is asked at each load. */
export function paged(path, query = () => ({})) {
  return async (count) => {
    const { items, next } = await api.get(path, { ...query(), limit: Math.min(count, LARGEST_PAGE) });
    return { items, more: next !== null && count < LARGEST_PAGE };
  };
}

/** A source of rows from a function that gives them all. */
export function listed(read) {
  return async (count) => {
    const items = await read();
    return { items: items.slice(0, count), more: items.length > count };
  };
}

/** `columns` maps each heading to a function of an item; a false one is left out. `refresh` never throws. */
export function table({ source, columns, advice }) {
  const shown = Object.entries(columns).filter(([, cell]) => cell);
  const [body, note] = [el("tbody"), el("div", empty("Loading…"))];
  const grid = el(
    "table",
    { hidden: true },
    el(
      "thead",
      el(
        "tr",
        shown.map(([name]) => el("th", name)),
      ),
    ),
    body,
  );
  const showMore = button("Show more", () => refresh((count += 2 * PAGE)));
  let [count, rows] = [PAGE, new Map()];

  function draw({ items, more }) {
    const before = rows;
    rows = new Map(
      items
        .map((item, index) => [item.id ?? index, item])
        .map(([key, item]) => {
          const row = before.get(key) ?? el("tr");
          const cells = shown.map(([name, cell]) => el("td", { "data-label": name }, el("div", cell(item))));
          redraw(row, [item, cells.map((cell) => cell.textContent)], () => cells);
          return [key, row];
        }),
    );
    arrange(body, [...rows.values()]);
    [grid.hidden, showMore.hidden] = [!items.length, !more];
    fill(note, !items.length && empty(advice));
  }

  const warning = "This list is not up to date.";
  const { problem, load: refresh } = partLoader({ warning, read: () => source(count), draw });
  onOutdated(refresh, visitSignal());

  showMore.hidden = true;
  refresh();
  return { node: el("div.list", problem, grid, note, showMore), refresh };
}
