// The code that pairs a phone or a computer as a gateway.

import * as api from "../../api.js";
import { el } from "../../dom.js";
import { actions, button } from "../../parts/controls.js";
import { openDialog } from "../../parts/dialog.js";
import { minuteOf } from "../../time.js";
import { namesOf } from "./gateway-choice.js";

/** On a canvas, because the page's policy allows no image from a data URI. */
async function drawn(dataUri) {
  const bytes = Uint8Array.from(atob(dataUri.split(",")[1]), (character) => character.charCodeAt(0));
  const image = await createImageBitmap(new Blob([bytes], { type: "image/png" }));
  const { width, height } = image;
  const canvas = el("canvas.qr-code", { width, height, role: "img", "aria-label": "The link as a QR code" });
  canvas.getContext("2d").drawImage(image, 0, 0);
  return canvas;
}

export async function showPairingCode(gateway) {
  const { code, url, qr_code: qrCode, expires_at: expiresAt } = await api.post(`gateways/${gateway.id}/pairing-codes`);
  const { patient_ids: patientIds } = await api.get(`gateways/${gateway.id}`);
  const dialog = openDialog(`Pair ${gateway.name}`, [
    patientIds.length > 0 && el("p", "What it sends goes into the record of ", el("strong", namesOf(patientIds)), "."),
    el("p", "On a phone, scan this with the camera, or open the link."),
    await drawn(qrCode),
    el("p.pairing-code", code),
    el("p", "Link: ", el("code.whole", url)),
    el("p", "On a computer, give the link to ", el("code", "vitalward-gateway pair"), "."),
    el(
      "p.quiet",
      `It works once, until ${minuteOf(expiresAt)}.`,
      gateway.seen_at && " Using it disconnects the phone or computer that is this gateway now.",
    ),
    actions(button("Done", () => dialog.close(), "primary")),
  ]);
}

export const pairButton = (gateway) => !gateway.revoked_at && button("Pair…", () => showPairingCode(gateway));
