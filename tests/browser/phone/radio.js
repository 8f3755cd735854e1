// Stands in for the radio alone: `navigator.bluetooth` with one Polar H10 in reach, which is also a standard strap and a cuff.
// It keeps the rules of Web Bluetooth that a page can break. The test sends the frames, through `radio.notify`.
(() => {
  const pmd = (number) => `fb005c8${number}-02e7-f387-1cad-8acd2d8df0c8`;
  const SERVICES = {
    heart_rate: ["heart_rate_measurement"],
    battery_service: ["battery_level"],
    0x1810: [0x2a35],
    [pmd(0)]: [pmd(1), pmd(2)],
  };
  const START_COMMANDS = ["02000001820001010e00", "0202000132000101100002010800"];
  const fail = (name, words = name) => Promise.reject(new DOMException(words, name));
  let allowed = JSON.parse(localStorage.getItem("radio allows")) ?? [];
  let notifying = new Map();

  const device = Object.assign(new EventTarget(), { id: "strap", name: "Polar H10 0A1B2C3D" });
  device.gatt = {
    connected: false,
    async connect() {
      if (radio.forgotten) return fail("NetworkError", "Bluetooth Device is no longer in range.");
      if (!radio.inReach) return fail("NetworkError");
      this.connected = true;
      return this;
    },
    disconnect() {
      if (!this.connected) return;
      [this.connected, notifying, radio.started] = [false, new Map(), []];
      device.dispatchEvent(new Event("gattserverdisconnected"));
    },
    async getPrimaryService(service) {
      if (!this.connected) return fail("NetworkError");
      if (!allowed.includes(service)) return fail("SecurityError");
      if (!SERVICES[service]) return fail("NotFoundError");
      return {
        getCharacteristic: async (name) =>
          SERVICES[service].includes(name) ? characteristic(name) : fail("NotFoundError"),
      };
    },
  };

  function characteristic(name) {
    return Object.assign(new EventTarget(), {
      async startNotifications() {
        notifying.set(name, this);
      },
      readValue: async () => new DataView(Uint8Array.of(87).buffer),
      async writeValueWithResponse(bytes) {
        const known = START_COMMANDS.includes([...bytes].map((byte) => byte.toString(16).padStart(2, "0")).join(""));
        if (known) radio.started.push(bytes[1]);
        if (bytes[0] === 3) radio.started = radio.started.filter((type) => type !== bytes[1]);
        setTimeout(() => radio.notify(name, [0xf0, bytes[0], bytes[1], known ? 0 : 5, 0]));
      },
    });
  }

  window.radio = {
    inReach: true,
    started: [],
    listensTo: (name) => notifying.has(name),
    notify(name, bytes) {
      const target = notifying.get(name);
      target.value = new DataView(Uint8Array.from(bytes).buffer);
      target.dispatchEvent(new Event("characteristicvaluechanged"));
    },
    leave() {
      radio.inReach = false;
      device.gatt.disconnect();
    },
  };

  const bluetooth = {
    getAvailability: async () => !radio.noAdapter,
    async requestDevice({ filters, optionalServices = [] }) {
      if (!navigator.userActivation.isActive) return fail("SecurityError");
      const fits = ({ namePrefix = "", services = [] }) =>
        device.name.startsWith(namePrefix) && services.every((service) => ["heart_rate", 0x1810].includes(service));
      if (radio.noAdapter) return fail("NotFoundError", "Bluetooth adapter not available.");
      if (!filters.some(fits)) return fail("NotFoundError", "User cancelled the requestDevice() chooser.");
      radio.forgotten = false;
      allowed = [...filters.flatMap(({ services = [] }) => services), ...optionalServices];
      localStorage.setItem("radio allows", JSON.stringify(allowed));
      return device;
    },
  };
  // Chrome has this only behind a flag.
  if (localStorage.getItem("radio remembers")) bluetooth.getDevices = async () => (allowed.length ? [device] : []);
  Object.defineProperty(navigator, "bluetooth", { value: bluetooth });
})();
