// Building the page. Strings always become text, so nothing that a user typed can turn into markup.

/** `el("a.button", {href}, "Open")`. Attributes are optional, and null or false children are left out. */
export function el(selector, ...rest) {
  const [tag, ...classes] = selector.split(".");
  const node = document.createElement(tag);
  node.classList.add(...classes);
  const attributes = rest[0]?.constructor === Object ? rest.shift() : {};
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) node.addEventListener(name.slice(2), value);
    else if (value != null && value !== false) node.setAttribute(name, value === true ? "" : value);
  }
  return fill(node, rest);
}

export function svg(tag, attributes, ...children) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const attribute of Object.entries(attributes)) node.setAttribute(...attribute);
  return fill(node, children);
}

export function fill(node, ...children) {
  node.replaceChildren(...children.flat(Infinity).filter((child) => child != null && child !== false));
  return node;
}

const shown = new WeakMap();

/** Rebuild a node only when `state` has changed, so that focus and a click in progress survive each tick. */
export function redraw(node, state, build) {
  const key = JSON.stringify(state);
  if (shown.get(node) === key) return;
  shown.set(node, key);
  const controls = () => [...node.querySelectorAll("a, button")];
  const focused = controls().find((control) => control === document.activeElement);
  fill(node, build());
  if (!focused) return;
  // Only the same control gets the focus back: Enter must not land on another one.
  const same = (control) =>
    focused.href ? control.href === focused.href : control.textContent === focused.textContent;
  const heir = controls().find(same);
  if (!heir) node.tabIndex = -1;
  (heir ?? node).focus({ preventScroll: true });
}

export function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

export function closeDialogs() {
  for (const dialog of document.querySelectorAll("dialog")) dialog.close();
}

/** Put the children in this order. Those in `fixed` are not moved, as moving a node takes its focus away. */
export function arrange(parent, children, fixed = children.filter((child) => child.matches(":focus-within"))) {
  const wanted = new Set(children);
  for (const child of [...parent.children]) if (!wanted.has(child)) child.remove();
  let next = null;
  for (const child of children.toReversed()) {
    const inPlace = child.parentNode === parent && (fixed.includes(child) || child.nextSibling === next);
    if (!inPlace) parent.insertBefore(child, next);
    next = child;
  }
}
