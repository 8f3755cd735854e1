// Keeps one whole release of the page, so that it opens with no network. The server puts RELEASE in front of this.

const CACHE = `vitalward-gateway-${RELEASE.version}`;
const KEPT = new Set(RELEASE.urls.map((url) => new URL(url, location).pathname));

addEventListener("install", (event) => event.waitUntil(keepRelease()));
addEventListener("activate", (event) => event.waitUntil(dropOtherReleases()));
addEventListener("fetch", (event) => {
  const url = new URL(event.request.url);
  if (url.origin === location.origin && KEPT.has(url.pathname)) event.respondWith(answer(url.pathname, event.request));
});

async function keepRelease() {
  const cache = await caches.open(CACHE);
  await cache.addAll(RELEASE.urls.map((url) => new Request(url, { cache: "reload" })));
  await skipWaiting(); // an open page has all its modules already, so it runs on undisturbed
}

async function dropOtherReleases() {
  for (const name of await caches.keys()) if (name !== CACHE) await caches.delete(name);
  await clients.claim();
}

async function answer(path, request) {
  return (await caches.match(path, { cacheName: CACHE, ignoreVary: true })) ?? fetch(request);
}
