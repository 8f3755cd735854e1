// Chunks in IndexedDB, from the moment that they are recorded until the server's receipt.

import { remember, remembered } from "../browser/memory.js";

const FORMAT_VERSION = 1;
const MAX_REJECTED = 1000;
const MAX_UNSAVED = 900; // a quarter of an hour, which also fits in localStorage
const SAVED_TOGETHER = 20;
const SEQ_MARGIN = 10_000; // for what an earlier page numbered, and sent, but never saved

/** A chunk is `{gateway, device, seq, start_us, channels}`. */
export class Spool {
  /** Whether the last write failed. New chunks then wait in memory, and are still sent from there. */
  full = false;
  /** What memory had no room for either, as the fields of a status. Null if nothing. */
  dropped = null;

  #database = null;
  #unsaved = new Map();
  #saving = null;
  #rescued = false;
  #nextSeq;

  static async open() {
    const spool = new Spool();
    const kept = await spool.#transact("readonly", ({ counters }) => counters.get("nextSeq"));
    for (const chunk of remembered("rescued") ?? []) spool.#unsaved.set(chunk.seq, chunk);
    spool.#rescued = spool.#unsaved.size > 0;
    // The clock outruns the count, so no number comes twice even after the browser's storage was cleared.
    const usedSeq = Math.max(kept.result ?? 0, ...spool.#unsaved.keys());
    spool.#nextSeq = Math.max(usedSeq + SEQ_MARGIN, Date.now() * 1000);
    await spool.saved();
    return spool;
  }

  add(gateway, device, { start_us, channels }) {
    const seq = this.#nextSeq++;
    this.#unsaved.set(seq, { gateway, device, seq, start_us, channels });
    if (this.#unsaved.size > MAX_UNSAVED) this.#dropOldest();
    this.saved();
  }

  /** Resolves when all that was added is on disk, or cannot get there. */
  saved() {
    return (this.#saving ??= this.#save().finally(() => (this.#saving = null)));
  }

  /** A page that is closing cannot wait for IndexedDB. The next `open` takes these up. */
  rescue() {
    if (!this.#unsaved.size) return;
    remember("rescued", [...this.#unsaved.values()]);
    this.#rescued = true;
  }

  /** A gateway's last chunks, newest first, with a seq over `above` and not in `skip`. */
  async newest(gateway, count, { above = 0, skip = new Set() } = {}) {
    if (count <= 0) return [];
    const inMemory = this.#unsavedOf(gateway).filter(({ seq }) => seq > above && !skip.has(seq));
    const onDisk = [];
    await this.#read((chunks) => {
      chunks.openCursor(rangeOf(gateway, above), "prev").onsuccess = ({ target: { result: cursor } }) => {
        if (cursor && !skip.has(cursor.key[1])) onDisk.push(cursor.value);
        if (onDisk.length < count) cursor?.continue();
      };
    });
    const once = new Map([...inMemory, ...onDisk].map((chunk) => [chunk.seq, chunk]));
    return [...once.values()].sort((a, b) => b.seq - a.seq).slice(0, count);
  }

  /** Free what the server has stored, and set aside what it has refused. */
  async settle(gateway, receipt) {
    const refused = receipt.rejected.map((item) => ({ ...item, inMemory: this.#unsaved.get(item.seq) }));
    for (const { seq } of [...receipt.stored, ...refused]) this.#unsaved.delete(seq);
    // On its own, because a full store still allows deleting, and nothing else.
    await this.#transact("readwrite", ({ chunks }) => receipt.stored.map(({ seq }) => chunks.delete([gateway, seq])));
    if (refused.length) await this.#transact("readwrite", (stores) => setAside(stores, gateway, refused));
  }

  /** Set aside, unsent, what a device has recorded since then. */
  async withhold(gateway, device, fromUs, reason) {
    const isMeant = (chunk) => chunk.device === device && chunk.start_us >= fromUs;
    await this.saved();
    const seqs = this.#unsavedOf(gateway)
      .filter(isMeant)
      .map(({ seq }) => seq);
    await this.#read((chunks) => {
      chunks.openCursor(rangeOf(gateway)).onsuccess = ({ target: { result: cursor } }) => {
        if (cursor && isMeant(cursor.value)) seqs.push(cursor.value.seq);
        cursor?.continue();
      };
    });
    await this.settle(gateway, { stored: [], rejected: seqs.map((seq) => ({ seq, reason })) });
  }

  /** How many chunks wait, or null if the store cannot be read. */
  async count(gateway) {
    await this.saved();
    const onDisk = await this.#read((chunks) => chunks.count(rangeOf(gateway)));
    return onDisk ? onDisk.result + this.#unsavedOf(gateway).length : null;
  }

  async oldestUs(gateway) {
    const onDisk = await this.#read((chunks) => chunks.get(rangeOf(gateway)));
    return (onDisk?.result ?? this.#unsavedOf(gateway)[0])?.start_us ?? null;
  }

  #dropOldest() {
    const [oldest, next] = this.#unsaved.values();
    this.#unsaved.delete(oldest.seq);
    const { dropped_chunks = 0, dropped_from_us = oldest.start_us } = this.dropped ?? {};
    this.dropped = { dropped_chunks: dropped_chunks + 1, dropped_from_us, dropped_to_us: next.start_us };
  }

  #unsavedOf(gateway) {
    return [...this.#unsaved.values()].filter((chunk) => chunk.gateway === gateway);
  }

  async #save() {
    try {
      while (this.#unsaved.size) {
        const batch = [...this.#unsaved.values()].slice(0, SAVED_TOGETHER);
        await this.#transact("readwrite", ({ chunks, counters }) => {
          for (const chunk of batch) chunks.put(chunk);
          counters.put(this.#nextSeq, "nextSeq");
        });
        for (const { seq } of batch) this.#unsaved.delete(seq);
        this.full = false;
      }
      if (this.#rescued) remember("rescued", null);
      this.#rescued = false;
    } catch (error) {
      if (!this.full) console.error(error);
      this.full = true;
    }
  }

  /** Null if it fails: what is in memory must still leave. */
  #read(work) {
    return this.#transact("readonly", ({ chunks }) => work(chunks)).catch(() => null);
  }

  /** Gives what `work` returned, once the transaction has ended. */
  async #transact(mode, work) {
    const names = ["chunks", "rejected", "counters"];
    let transaction;
    try {
      // Strict, because a flat battery must not take the last chunks with it.
      transaction = (await (this.#database ??= openDatabase())).transaction(names, mode, { durability: "strict" });
    } catch (error) {
      this.#database = null; // phones close the connections of pages in the background
      throw error;
    }
    const outcome = work(Object.fromEntries(names.map((name) => [name, transaction.objectStore(name)])));
    return new Promise((resolve, reject) => {
      transaction.oncomplete = () => resolve(outcome);
      transaction.onabort = () => reject(transaction.error);
    });
  }
}

function setAside({ chunks, rejected }, gateway, refused) {
  for (const { seq, reason, inMemory } of refused) {
    chunks.get([gateway, seq]).onsuccess = ({ target: { result: chunk = inMemory } }) => {
      if (!chunk) return;
      rejected.add({ ...chunk, reason }).onsuccess = ({ target: { result: number } }) =>
        rejected.delete(IDBKeyRange.upperBound(number - MAX_REJECTED));
    };
    chunks.delete([gateway, seq]);
  }
}

function rangeOf(gateway, above = 0) {
  return IDBKeyRange.bound([gateway, above], [gateway, Infinity], true);
}

function openDatabase() {
  return new Promise((resolve, reject) => {
    const request = indexedDB.open("vitalward-gateway", FORMAT_VERSION);
    request.onupgradeneeded = () => {
      request.result.createObjectStore("chunks", { keyPath: ["gateway", "seq"] });
      request.result.createObjectStore("rejected", { autoIncrement: true });
      request.result.createObjectStore("counters");
    };
    request.onsuccess = () => resolve(request.result);
    request.onerror = () => reject(request.error);
  });
}
