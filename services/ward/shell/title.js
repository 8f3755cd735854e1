// The tab's title, which is all that shows of a page in the background.

let [page, warning] = ["", ""];

function show() {
  const title = [warning && `⚠ ${warning}`, page, "Vitalward"].filter(Boolean).join(" · ");
  if (document.title !== title) document.title = title;
}

export function setPageTitle(text) {
  page = text;
  show();
}

export function setTitleWarning(text) {
  warning = text;
  show();
}
