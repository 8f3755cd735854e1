// Small values that outlast the page. Unlike IndexedDB, they are written at once, even while the page closes.

const PREFIX = "vitalward-gateway.";

export function remembered(name) {
  return JSON.parse(localStorage.getItem(PREFIX + name));
}

/** Null forgets. A full store is no reason to stop: the page goes on with what it has in memory. */
export function remember(name, value) {
  try {
    if (value === null) localStorage.removeItem(PREFIX + name);
    else localStorage.setItem(PREFIX + name, JSON.stringify(value));
  } catch (error) {
    console.error(error);
  }
}
