import { execFileSync } from "node:child_process";
import { createHash, createPublicKey } from "node:crypto";
import { createSecureServer } from "node:http2";
import { listenWith, overHttp2 } from "./hosts.js";

const FLAGS =
  "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout - -subj /CN=test";
let pem: Buffer;

export function keyAndCertificate() {
  pem ??= execFileSync("openssl", FLAGS.split(" "), { stdio: "pipe" });
  return pem;
}

/** Chromium caches nothing from a server whose certificate is in doubt, unless it is told this. */
export function keyDigest() {
  const key = createPublicKey(keyAndCertificate()).export({ type: "spki", format: "der" });
  return createHash("sha256").update(key).digest("base64");
}

/** Like `listen`, for a browser: over HTTPS, and with HTTP/2 only. */
export async function listenSecurely(listener) {
  const pem = keyAndCertificate();
  const isExpress = "request" in listener;
  const app = isExpress ? overHttp2(listener) : listener;
  const { url } = await listenWith(createSecureServer({ key: pem, cert: pem }, app), true);
  return { url: url.replace("http:", "https:") };
}
