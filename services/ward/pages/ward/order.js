// Sorting tiles without pulling one away from a user who is about to click it.

import { SECOND } from "../../time.js";

const HOLD_FOR = 3 * SECOND;

/**
 * Gives a function from the tiles in order of urgency to the order to show. While the user moves among the tiles, all
 * stay put. After that only those under the pointer and the focus do, so a parked mouse cannot freeze the ward.
 */
export function steadyOrder(grid) {
  let activeAt = -Infinity;
  const noteActivity = () => (activeAt = performance.now());
  for (const type of ["pointermove", "pointerdown", "keydown", "focusin"]) grid.addEventListener(type, noteActivity);

  return (sorted, { hold, mayStay }) => {
    if (!hold) return { order: sorted, fixed: [] };
    const present = [...grid.children].filter(mayStay);
    if (performance.now() - activeAt < HOLD_FOR)
      return { order: [...new Set([...present, ...sorted])], fixed: present };
    // A touch leaves :hover behind, with no pointer there.
    const engaged = matchMedia("(hover: hover)").matches ? ":hover, :focus-within" : ":focus-within";
    const fixed = present.filter((node) => node.matches(engaged));
    const order = sorted.filter((node) => !fixed.includes(node));
    for (const node of fixed) order.splice(present.indexOf(node), 0, node);
    return { order, fixed };
  };
}
