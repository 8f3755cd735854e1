// The page's copy on the phone: its service worker, its updates, and its place on the home screen.

const LOOK_FOR_UPDATE_EVERY_MS = 3_600_000;

export class Installation {
  updateReady = false;
  #offer = null;

  constructor() {
    addEventListener("beforeinstallprompt", (event) => {
      event.preventDefault();
      this.#offer = event;
    });
    if (navigator.serviceWorker) this.#register(navigator.serviceWorker).catch(console.warn);
  }

  get canAddToHomeScreen() {
    return this.#offer !== null;
  }

  addToHomeScreen() {
    this.#offer.prompt();
    this.#offer = null;
  }

  async #register(workers) {
    let controlled = workers.controller !== null;
    workers.addEventListener("controllerchange", () => {
      this.updateReady = controlled; // the first worker brings the release that is running already
      controlled = true;
    });
    const rules = { createScriptURL: () => "service-worker.js" };
    const url = (window.trustedTypes?.createPolicy("service-worker", rules) ?? rules).createScriptURL("");
    // Browsers look only when a page is opened, and this one stays open for weeks.
    const look = () => workers.register(url).then((registration) => registration.update());
    setInterval(() => look().catch(console.warn), LOOK_FOR_UPDATE_EVERY_MS);
    addEventListener("online", () => look().catch(console.warn));
    await look();
  }
}
